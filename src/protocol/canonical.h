/*
 * Writes commands for backends, clients' and chashd's own, in the one spelling that all versions of memcached
 * read alike: single spaces, unsigned decimals in range, only the flags that the command takes, and no
 * noreply or q. The versions differ on any other spelling. One may answer twice or not at all, or run a value
 * as commands. Only a few fixed lines in link/ are written without it.
 */
#pragma once

#include "protocol/parse.h"

/*
 * Gives the command its message, or none if memory runs out. `value` is without its CRLF, and ignored for a
 * verb that has none.
 */
void canonical_compose(struct command *command, const struct arguments *arguments, struct slice value);

/*
 * The same for a client's request. `request` is the line that was parsed and its value, and lies in `block`.
 * A large value stays where it is, so the line before it may be overwritten.
 */
void canonical_rewrite(struct parsed_line *parsed, char *request, size_t line_size, struct block *block);

/* Writes what comes before the keys of a retrieval. Returns its size. */
size_t canonical_retrieval_start(const struct command *command, char out[BACKEND_LINE_MAX]);

/* memcached 1.6.45 takes this key for the option if it is the last word of a line, and stays silent. */
static inline bool key_cannot_end_line(struct slice key)
{
    return slice_equals(key, SLICE("noreply"));
}
