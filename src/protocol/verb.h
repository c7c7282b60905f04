/* The protocol's commands and kinds of reply, and the one table that says which go together. */
#pragma once

#include <stdint.h>

#include "base/slice.h"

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
    REPLY_MN,
    REPLY_VERSION,
    REPLY_STATS, /* every STAT line, and the END */
    /* From here on they are errors. */
    REPLY_ERROR,
    REPLY_CLIENT_ERROR,
    REPLY_SERVER_ERROR,
    REPLY_UNSUPPORTED, /* chashd's own, for a command that it did not send because the backend lacks it */
    REPLY_KIND_COUNT,
};

/* A kind's bit in a set of them, such as REPLY_BIT(STORED). */
#define REPLY_BIT(name) (1U << REPLY_##name)

struct verb_description {
    struct slice name;
    uint32_t replies;  /* the kinds that can answer it and leave the connection in step */
    const char *flags; /* the meta flags that are sent on with it. The others have no effect on it */
};

extern const struct verb_description VERBS[VERB_COUNT];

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

static inline bool verb_has_value(enum verb verb)
{
    return (verb >= VERB_SET && verb <= VERB_CAS) || verb == VERB_MS;
}

/* Whether its answer is a hit or a miss. */
static inline bool verb_is_lookup(enum verb verb)
{
    return verb_is_retrieval(verb) || verb == VERB_MG || verb == VERB_ME;
}
