/*
 * `trace`, chashd's own command for a sample of live requests:
 *
 *     trace [rate=NUMBER] [prefix=BASE64] [backend=BASE64]
 *
 * Its answer is an error, or these lines until the connection ends.
 */
#pragma once

#include "base/text.h"
#include "protocol/command.h"

#define TRACE_OPENING "TRACING " /* first, with the pool's name */
#define TRACE_NOTE "NOTE "       /* a sentence for the user */
#define TRACE_REQUEST "REQUEST " /* the time of day, and then the words of report/trace_line.h */
#define TRACE_COUNTS "COUNTS "   /* requests that have matched, and lines lost. At least once a second */

enum { TRACE_RATE_DEFAULT = 100, TRACE_RATE_MAX = 10000, TRACE_BACKEND_MAX = 300 };

struct trace_filter {
    unsigned rate; /* lines a second */
    size_t prefix_size;
    char prefix[KEY_MAX];
    char backend[TRACE_BACKEND_MAX + 1]; /* a name or an address; empty for any */
};

/* Returns whether a client's line is this command, and gives what follows its name. */
bool trace_find_arguments(struct slice line, struct slice *arguments);

bool trace_parse_arguments(struct slice arguments, struct trace_filter *filter);

/* Adds the whole line. */
void trace_compose(struct text *line, const struct trace_filter *filter);

/* Each returns false if the value is empty, or out of range. */
bool trace_set_rate(struct trace_filter *filter, struct slice number);
bool trace_set_prefix(struct trace_filter *filter, struct slice prefix);
bool trace_set_backend(struct trace_filter *filter, struct slice name);
