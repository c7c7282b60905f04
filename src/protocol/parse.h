/*
 * Reads a client's line into values. It takes every spelling that memcached 1.6.18 does, and words its errors
 * as that version does. It also refuses the numbers that 1.6.45 finds out of range. What passes is not safe
 * for a backend as it stands: canonical.h writes it anew.
 */
#pragma once

#include "protocol/arguments.h"

/*
 * Limits on a line, with its end. memcached reads any line that fits its 16 KB buffer, if it comes in one
 * piece.
 */
#define LINE_MAX_RETRIEVAL (8 * MB)
#define LINE_MAX_OTHER (16 * KB)

#define ERROR_LINE_TOO_LONG "CLIENT_ERROR line too long\r\n"
#define ERROR_TOO_LARGE "SERVER_ERROR object too large for cache\r\n"

struct parsed_line {
    /*
     * All but its message. For a retrieval, `key` runs from the first key to the end of the last, and may be
     * empty; for stats it is the word after "stats", and for `stats locate` the key after that too.
     */
    struct command command;
    /* The whole reply if the line is refused, or NULL. It is not sent if the command is quiet. */
    const char *error;
    /* How many bytes after the line belong to it, even if it is refused: the value and its CRLF. */
    size_t value_size;
    /* If a refused line's length can be read in two ways, this is the larger and value_size the smaller. */
    size_t other_value_size;
    bool is_http; /* memcached hangs up on what looks like HTTP */

    const char *range_error; /* for the parser alone */
    struct arguments arguments;
    char key_copy[KEY_MAX]; /* for a key that does not lie in the line */
};

/* `line` ends in LF. The result points into `line` and into itself. */
void parse_line(struct slice line, struct parsed_line *parsed);

/*
 * Takes a whole line off the front of `input` if it is a get, or a gets as `verb` says, of one key in its
 * usual spelling. parse_line reads such a line in the same way, and reads all the others.
 */
bool parse_single_get(struct slice *input, enum verb verb, struct slice *key);

/* The value that follows a line which ends at `line_end`, without its CRLF. It is empty if there is none. */
static inline struct slice parsed_value(const struct parsed_line *parsed, const char *line_end)
{
    return (struct slice){ line_end, parsed->value_size ? parsed->value_size - 2 : 0 };
}

/* Reads a command's canonical message back into values. Returns its value, as parsed_value does. */
struct slice parse_own_message(const struct command *command, struct parsed_line *parsed);

/* The most bytes that a line which starts this way may have. */
size_t parse_line_limit(struct slice start);
