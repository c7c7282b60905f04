/* A checked command: what the rest of chashd knows about a request. */
#pragma once

#include <time.h>

#include "base/block.h"
#include "base/murmur3.h"
#include "protocol/verb.h"

enum {
    KEY_MAX = 250,
    /* The longest key that still fits in KEY_MAX once it is encoded. */
    BASE64_KEY_MAX = KEY_MAX / 4 * 3,
    /* memcached closes a connection on which any line but a get's grows past this before it ends. */
    BACKEND_LINE_MAX = 2048,
    /* An expiry above this is a Unix time, not a number of seconds. */
    RELATIVE_EXPIRY_MAX = 30 * 24 * 60 * 60,
};

/* A meta flag's bit in a set of them. `letter` is a letter. */
#define META_FLAG(letter) ((uint64_t)1 << ((letter) - 'A'))

/* The Unix time at which an expiry that is given now falls. */
static inline time_t expiry_to_time(int32_t expiry)
{
    return expiry > RELATIVE_EXPIRY_MAX ? expiry : time(NULL) + expiry;
}

struct isolation;

struct command {
    enum verb verb;
    bool is_quiet;       /* noreply, or the q flag */
    bool writes;         /* it can change the item, or when it expires */
    bool may_be_classic; /* its classic form may be sent in its place; see classic.h */
    char mode;           /* the M flag's token, or 0 */
    int32_t expiry;      /* of a classic command that has one */
    uint32_t key_hash;   /* or 0, if it has not been worked out; see command_key_hash */
    uint64_t flags;      /* the meta flags that are sent on */
    struct slice key;    /* decoded, if it came as base64 */
    /* The canonical line and the value. Retrievals have none: they are merged into new lines, key by key. */
    struct bytes message;
    struct isolation *isolation; /* of its client, and opaque here; NULL if it is chashd's own */
};

/* It is the default placement's hash, so that a client's key is usually hashed once. */
static inline uint32_t key_hash(struct slice key)
{
    return murmur3_32(key, 0);
}

static inline uint32_t command_key_hash(const struct command *command)
{
    return __builtin_expect(command->key_hash != 0, true) ? command->key_hash : key_hash(command->key);
}

static inline bool command_has_flag(const struct command *command, char letter)
{
    return command->flags & META_FLAG(letter);
}

/* Whether it has E or x. memcached refuses them before 1.6.27, so its effect depends on the backend. */
static inline bool command_has_recent_flag(const struct command *command)
{
    return command->flags & (META_FLAG('E') | META_FLAG('x'));
}

/* False if there was no memory for its message. */
static inline bool command_is_complete(const struct command *command)
{
    return verb_is_retrieval(command->verb) || command->message.block;
}

/* Whether it leaves the same item, or none, whatever was there before. */
bool command_is_unconditional(const struct command *command);

/* Whether any copy of its item may answer it: it writes nothing, and needs no CAS token and no lease. */
bool command_suits_any_copy(const struct command *command);

/* The words of its message's line, without the line's end. */
struct slice command_words(const struct command *command);

/* Releases the message. */
static inline void command_drop(struct command *command)
{
    block_release(command->message.block);
    command->message = (struct bytes){ 0 };
}
