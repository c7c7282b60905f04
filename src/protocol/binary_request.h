/*
 * Turns a binary request into the text or meta command that has the same effect, and whose reply has all that
 * the response needs.
 *
 *     get, gat                   gets, gats; or mg, if the key needs base64
 *     touch                      mg, for the item's flags and token
 *     set, add, replace,
 *       append, prepend          ms
 *     increment, decrement       ma
 *     delete                     md
 *
 * Where the response has no token and the request none to compare, a write takes its classic form.
 */
#pragma once

#include "protocol/binary.h"

/* A request that has the right parts for its operation. */
struct binary_request {
    struct binary_header header;
    const char *extras;
    struct slice key; /* it must not be long; see long_key.h */
    struct slice value;
};

/*
 * For an operation that has a key, and for flush and stat. The command's key is the request's. Unless it is a
 * retrieval it gets a message, or none if memory runs out.
 */
void binary_request_translate(const struct binary_request *request, struct command *command);

/* The command under whose name memcached counts it. */
enum verb binary_counted_verb(const struct binary_header *header);
