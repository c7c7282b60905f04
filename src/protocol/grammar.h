/* What the parsers of classic commands, meta commands and replies share. Private to protocol/. */
#pragma once

#include "protocol/parse.h"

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

/* Reads a value's length into parsed->value_size. */
bool parse_value_size(struct slice word, struct parsed_line *parsed);
