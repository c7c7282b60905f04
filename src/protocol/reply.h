/* Reads a backend's replies, and judges whether one can be the answer to a command. */
#pragma once

#include "protocol/command.h"

struct reply {
    enum reply_kind kind;
    struct bytes bytes; /* all of it */
    size_t line_size;   /* with its CRLF; the value follows */
    struct slice key;   /* of VALUE; it may be the command's own */
    /* Where the line has a binary key as it is, spaces and newlines included. Both are 0 if it has none. */
    uint16_t raw_key_start, raw_key_size;
};

/* A reply of chashd's own that is one line, with its CRLF. It has no block. */
static inline struct reply reply_of_line(enum reply_kind kind, struct slice line)
{
    return (struct reply){ kind, .bytes.slice = line, .line_size = line.size };
}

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

/* The same for a whole VALUE with that key. Returns false for anything else. */
bool reply_parse_hit(struct slice input, struct slice key, struct reply *reply);

/*
 * Whether the reply can answer the command, and leaves the connection in step. A VALUE's key is not checked.
 */
bool reply_fits(const struct reply *reply, const struct command *command);

/* memcached sends this error when it runs out of buffers, in place of all the replies that it had queued. */
bool reply_replaces_others(const struct reply *reply);

/*
 * Whether an error leaves it open what a write did. memcached's own errors do not, but a proxy in its place
 * answers with one when it cannot reach its server.
 */
bool reply_leaves_write_unknown(const struct reply *reply);

/* Whether memcached would have kept it from a client that sent this command. */
bool reply_is_hidden(enum reply_kind kind, const struct command *command);

/* Finds a meta reply's flag. `token` is what follows the letter. */
bool reply_find_flag(const struct reply *reply, char letter, struct slice *token);
bool reply_find_number(const struct reply *reply, char letter, uint64_t *number);

static inline bool reply_has_flag(const struct reply *reply, char letter)
{
    struct slice unused;
    return reply_find_flag(reply, letter, &unused);
}

/* Whether a lookup found its item, or a write took effect. */
bool reply_is_success(enum reply_kind kind);

static inline bool reply_is_error(enum reply_kind kind)
{
    return kind >= REPLY_ERROR;
}

/* What a hit tells of its item. */
struct value_line {
    uint64_t flags;
    uint64_t cas; /* 0 if it was not asked for */
};

/* For a VALUE whose key has that size. */
struct value_line reply_value_line(const struct reply *reply, size_t key_size);

/* Without its CRLF. For VALUE and VA only. */
static inline struct slice reply_value(const struct reply *reply)
{
    return slice_between(reply->bytes.slice.data + reply->line_size, slice_end(reply->bytes.slice) - 2);
}
