/* What the parsers of classic commands, meta commands and replies share. Private to protocol/. */
#pragma once

#include "protocol/parse.h"
#include "protocol/words.h"

#define ERROR_UNKNOWN "ERROR\r\n"
#define ERROR_FORMAT "CLIENT_ERROR bad command line format\r\n"
#define ERROR_FLAG "CLIENT_ERROR invalid flag\r\n"

/* memcached looks at no more words than these. */
enum { WORDS_MAX = 23 };

struct words {
    size_t count;
    struct slice at[WORDS_MAX];
};

/* Each fills in `parsed`, whose verb is set, and returns the error or NULL. */
typedef const char *grammar(const struct words *words, struct parsed_line *parsed);

grammar parse_mg, parse_ms, parse_md, parse_ma, parse_me;

/* Returns whether a number could be read. If it wrapped, the line gets `error` unless it has another. */
static inline bool check_range(enum number_status status, struct parsed_line *parsed, const char *error)
{
    if (status == NUMBER_WRAPPED)
        parsed->range_error = error;
    return status != NUMBER_MALFORMED;
}

/* Reads a value's length. Sets parsed->value_size only if the length is in range. */
bool parse_value_size(struct slice word, struct parsed_line *parsed);
