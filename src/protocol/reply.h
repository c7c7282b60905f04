/* Reads a backend's replies, and judges whether one can be the answer to a command. */
#pragma once

#include "protocol/command.h"

enum reply_kind {
    REPLY_NONE, /* no bytes: a key that a retrieval left out, or any lookup that was not answered */
    REPLY_VALUE,
    REPLY_END,
    REPLY_STORED,
    REPLY_NOT_STORED,
    REPLY_EXISTS,
    REPLY_NOT_FOUND,
    REPLY_DELETED,
    REPLY_TOUCHED,
    REPLY_NUMBER,
    REPLY_OK,
    REPLY_VA,
    REPLY_HD,
    REPLY_EN,
    REPLY_NS,
    REPLY_EX,
    REPLY_NF,
    REPLY_ME,
    REPLY_STATS, /* every STAT line, and the END */
    REPLY_ERROR,
    REPLY_CLIENT_ERROR,
    REPLY_SERVER_ERROR,
    REPLY_KIND_COUNT,
};

struct reply {
    enum reply_kind kind;
    struct bytes bytes; /* all of it */
    size_t line_size;   /* with its CRLF; the value follows */
    struct slice key;   /* of VALUE; it may be the command's own */
    /* Where the line has a binary key as it is, spaces and newlines included. Both are 0 if it has none. */
    uint16_t raw_key_start, raw_key_size;
};

enum reply_status {
    REPLY_COMPLETE,
    REPLY_PARTIAL, /* reply->bytes.slice.size is its full size, if that is known yet, or else 0 */
    REPLY_MALFORMED,
};

/* Reads the reply that starts `input`. The result points into `input`, and has no block. */
enum reply_status reply_parse(struct slice input, struct reply *reply);

/*
 * The same, where `command` is the one to be answered. memcached forgets that a key is binary when it makes
 * an item by itself (for N, an append or a counter), and then echoes the key raw. Only the command can tell
 * where such a line ends.
 */
enum reply_status reply_parse_answer(struct slice input, const struct command *command, struct reply *reply);

/* Whether the reply can answer the command, which is not a retrieval, and leaves the connection in step. */
bool reply_fits(const struct reply *reply, const struct command *command);

/* Whether memcached would have kept it from a client that sent this command. */
bool reply_is_hidden(enum reply_kind kind, const struct command *command);

/* Finds a meta reply's flag. `token` is what follows the letter. */
bool reply_find_flag(const struct reply *reply, char letter, struct slice *token);
bool reply_find_number(const struct reply *reply, char letter, uint64_t *number);

/* Whether a lookup found its item, or a write took effect. */
bool reply_is_success(enum reply_kind kind);

static inline bool reply_is_error(enum reply_kind kind)
{
    return kind >= REPLY_ERROR;
}

/* Without its CRLF. For VALUE and VA only. */
static inline struct slice reply_value(const struct reply *reply)
{
    return slice_between(reply->bytes.slice.data + reply->line_size, slice_end(reply->bytes.slice) - 2);
}
