/*
 * A request is one command for one key on its way to a backend. Whoever is handed a request ends it exactly
 * once, with a reply or a failure, possibly before the call returns. Routes take requests too, and may make
 * more of their own.
 */
#pragma once

#include "base/aligned.h"
#include "base/clock.h"
#include "protocol/failure.h"
#include "protocol/reply.h"

/* It and its bytes last only for the call. After a failure the reply is REPLY_NONE. */
struct outcome {
    enum failure failure;
    struct reply reply;
};

static const struct outcome OUTCOME_MISS = { .reply.kind = REPLY_NONE };

enum __attribute__((packed)) request_role {
    REQUEST_ORDINARY,
    REQUEST_PROBE,
    /* From here on a link has made them itself, and they have no on_end. */
    REQUEST_FENCE,
    REQUEST_FILLER, /* a key that is added to a line, so that the line does not end in `noreply` */
};

struct request {
    const struct command *command; /* must last until the request ends */
    void (*on_end)(struct request *request, const struct outcome *outcome);

    /* For the link that carries it. */
    struct request *next;
    micros queued_at;
    enum request_role role;
    uint8_t tries_used; /* one for each connection that ended after it was sent */
    bool ends_line;
};

static inline bool request_is_internal(const struct request *request)
{
    return request->role >= REQUEST_FENCE;
}

static inline void request_end(struct request *request, const struct outcome *outcome)
{
    request->on_end(request, outcome);
}

static inline void request_fail(struct request *request, enum failure failure)
{
    request_end(request, &(struct outcome){ .failure = failure });
}

/* Ends a lookup as a miss. */
static inline void request_miss(struct request *request)
{
    request_end(request, &OUTCOME_MISS);
}

/*
 * By the time of their replies, a deep queue of requests has left the cache. A client's request has its
 * command and key right after its request, so this fetches those too.
 */
static inline void request_prefetch(const struct request *request)
{
    for (size_t line = 0; line < 3; line++)
        __builtin_prefetch((const char *)request + line * CACHE_LINE);
}
