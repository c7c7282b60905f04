/* A checked command: what the rest of chashd knows about a request. */
#pragma once

#include <stdint.h>

#include "base/block.h"

enum {
    KEY_MAX = 250,
    /* memcached closes a connection on which any line but a get's grows past this before it ends. */
    BACKEND_LINE_MAX = 2048,
    /* An expiry above this is a Unix time, not a number of seconds. */
    RELATIVE_EXPIRY_MAX = 30 * 24 * 60 * 60,
};

enum verb {
    VERB_GET,
    VERB_GETS,
    VERB_GAT,
    VERB_GATS,
    VERB_SET,
    VERB_ADD,
    VERB_REPLACE,
    VERB_APPEND,
    VERB_PREPEND,
    VERB_CAS,
    VERB_DELETE,
    VERB_INCR,
    VERB_DECR,
    VERB_TOUCH,
    VERB_MG,
    VERB_MS,
    VERB_MD,
    VERB_MA,
    VERB_ME,
    /* From here on they have no key. */
    VERB_MN,
    VERB_FLUSH_ALL,
    VERB_VERSION,
    VERB_VERBOSITY,
    VERB_STATS,
    VERB_QUIT,
    VERB_COUNT,
};

extern const struct slice VERB_NAMES[VERB_COUNT];

/* A meta flag's bit in a set of them. `letter` is a letter. */
#define META_FLAG(letter) ((uint64_t)1 << ((letter) - 'A'))

struct command {
    enum verb verb;
    bool is_quiet;  /* noreply, or the q flag */
    bool writes;    /* it can change the item, or when it expires */
    char mode;      /* the M flag's token, or 0 */
    int32_t expiry; /* of gat, gats and flush_all */
    uint64_t flags;
    struct slice key; /* decoded, if it came as base64 */
    /* The line and value to send on. Retrievals have none: they are merged into new lines, key by key. */
    struct bytes message;
};

static inline bool verb_is_retrieval(enum verb verb)
{
    return verb <= VERB_GATS;
}

static inline bool verb_is_meta(enum verb verb)
{
    return verb >= VERB_MG && verb <= VERB_MN;
}

static inline bool verb_has_key(enum verb verb)
{
    return verb < VERB_MN;
}

/* Whether its answer is a hit or a miss. */
static inline bool verb_is_lookup(enum verb verb)
{
    return verb_is_retrieval(verb) || verb == VERB_MG || verb == VERB_ME;
}

static inline bool command_has_flag(const struct command *command, char letter)
{
    return command->flags & META_FLAG(letter);
}

/* Whether it has a flag that memcached 1.6.38 serves and 1.6.18 refuses. The backend decides which it is. */
static inline bool command_has_recent_flag(const struct command *command)
{
    return command->flags & (META_FLAG('E') | META_FLAG('x'));
}

/* False if there was no memory for its message. */
static inline bool command_is_whole(const struct command *command)
{
    return verb_is_retrieval(command->verb) || command->message.block;
}

/* Whether it leaves the same item, or none, whatever was there before. */
bool command_is_unconditional(const struct command *command);

/* The words of its message's line, without the line's end. */
struct slice command_words(const struct command *command);

/* Releases the message. */
static inline void command_drop(struct command *command)
{
    block_release(command->message.block);
    command->message = (struct bytes){ 0 };
}
