/*
 * Reads a client's line as memcached 1.6 would, and finds every mistake that it would, in the same order and
 * words. A line that passes gets exactly one reply from a backend, so it is safe on a shared connection.
 */
#pragma once

#include "protocol/command.h"

/*
 * Limits on a line, with its end. memcached reads any line that fits its 16 KB buffer, if it comes in one
 * piece.
 */
#define LINE_MAX_RETRIEVAL (8 * MB)
#define LINE_MAX_OTHER (16 * KB)

#define ERROR_LINE_TOO_LONG "CLIENT_ERROR line too long\r\n"

struct parsed_line {
    /*
     * All but its message. For a retrieval, `key` runs from the first key to the end of the last, and may be
     * empty; for stats it is the word after "stats".
     */
    struct command command;
    /* The whole reply if the line is refused, or NULL. It is not sent if the command is quiet. */
    const char *error;
    /* How many bytes after the line belong to it, even if it is refused: the value and its CRLF. */
    size_t value_size;
    bool is_http; /* memcached hangs up on what looks like HTTP */

    struct slice quiet_word; /* noreply or q */
    struct slice ignored;    /* from a NUL to the line's end */
    char decoded_key[KEY_MAX];
};

/* `line` ends in LF. The result points into `line` and into itself. */
void parse_line(struct slice line, struct parsed_line *parsed);

/* The most bytes that a line which starts this way may have. */
size_t parse_line_limit(struct slice start);

/* Turns the noreply or q, and all that follows a NUL, into spaces, in the `line` that was parsed. */
void parse_make_loud(const struct parsed_line *parsed, char *line);
