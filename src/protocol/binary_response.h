/* Writes binary responses: chashd's own, and those that stand for a backend's text or meta reply. */
#pragma once

#include "protocol/binary.h"
#include "protocol/failure.h"
#include "protocol/reply.h"

/* What a response repeats of its request. */
struct binary_echo {
    uint8_t opcode;
    uint32_t opaque;
    struct slice key; /* as the client sent it */
};

/* Enough for any response but an item's value and stats. A longer message is cut. */
enum { BINARY_HEAD_MAX = BINARY_HEADER_SIZE + 4 + KEY_MAX };

/* Each writes one response to `out`, and returns it. */

struct slice binary_write_message(const struct binary_echo *echo, enum binary_status status,
                                  struct slice message, char out[BINARY_HEAD_MAX]);

/* With memcached's words for the status. */
struct slice binary_write_error(const struct binary_echo *echo, enum binary_status status,
                                char out[BINARY_HEAD_MAX]);

/* It is empty for a quiet lookup. */
struct slice binary_write_failure(const struct binary_echo *echo, enum failure failure,
                                  char out[BINARY_HEAD_MAX]);

/*
 * For the reply to `command`, which binary_request.h made. The response is empty if the client is to get
 * none. An item's value is left out, and `value` is set to it; otherwise that is empty. Not for REPLY_STATS.
 */
struct slice binary_write_reply(const struct binary_echo *echo, const struct command *command,
                                const struct reply *reply, struct slice *value, char out[BINARY_HEAD_MAX]);

/*
 * Returns a response for each STAT line and the empty one that ends them, in a block that the caller must
 * release. There is no block if memory runs out.
 */
struct bytes binary_write_stats(const struct binary_echo *echo, struct slice lines);
