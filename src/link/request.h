/*
 * A request is one command, for at most one key, and a function to call when it ends. Each key of a multiget
 * is a request of its own. Whoever is handed a request ends it exactly once, with a reply or a failure, and
 * may do so before the call returns. Route stages and links all work this way.
 */
#pragma once

#include "base/aligned.h"
#include "base/assert.h"
#include "base/clock.h"
#include "protocol/failure.h"
#include "protocol/reply.h"

/* How a request ended. It and its bytes last only for the call. After a failure the reply is REPLY_NONE. */
struct outcome {
    enum failure failure;
    struct reply reply;
};

static const struct outcome OUTCOME_MISS = { .reply.kind = REPLY_NONE };

static inline void outcome_drop(struct outcome *kept)
{
    block_release(kept->reply.bytes.block);
}

/* Makes `kept` a copy that lasts until outcome_drop, or a failure if memory runs out. */
static inline void outcome_keep(struct outcome *kept, const struct outcome *outcome)
{
    *kept = *outcome;
    kept->reply.bytes.block = NULL;
    if (outcome->reply.kind == REPLY_NONE)
        return;
    kept->reply.bytes = bytes_keep(outcome->reply.bytes);
    if (!kept->reply.bytes.block)
        *kept = (struct outcome){ .failure = FAILURE_RESOURCES };
}

enum __attribute__((packed)) request_role {
    REQUEST_ORDINARY,
    REQUEST_PROBE,
    REQUEST_READING, /* see link_send_reading */
    /* From here on they are internal: a link has made them itself, and they have no on_end. */
    REQUEST_FENCE,
    REQUEST_FILLER, /* a key that is added to a line, so that the line does not end in `noreply` */
};

struct request;

typedef void request_handler(struct request *request, const struct outcome *outcome);

struct request {
    const struct command *command; /* must last until the request ends */
    request_handler *on_end;       /* NULL once it has ended */
    const void *prefetch_hint;     /* other memory that on_end will read, or NULL */

    /* For the link that carries it. */
    struct request *next;
    const struct request *ahead; /* a later one of its batch, or NULL; only for prefetching */
    micros queued_at;
    enum request_role role;
    uint8_t tries_used; /* one for each connection that ended after it was sent */
    bool ends_line;
    bool has_follower; /* the next in the queue takes the same reply; see coalesce.c */
};

static inline bool request_is_internal(const struct request *request)
{
    return request->role >= REQUEST_FENCE;
}

static inline void request_end(struct request *request, const struct outcome *outcome)
{
    request_handler *on_end = request->on_end;
    ASSERT(on_end != NULL);
    request->on_end = NULL;
    on_end(request, outcome);
}

static inline void request_fail(struct request *request, enum failure failure)
{
    request_end(request, &(struct outcome){ .failure = failure });
}

/* Ends it with a line of chashd's own. */
static inline void request_answer(struct request *request, enum reply_kind kind, struct slice line)
{
    request_end(request, &(struct outcome){ .reply = reply_of_line(kind, line) });
}

/* Ends a lookup as a miss. */
static inline void request_miss(struct request *request)
{
    request_end(request, &OUTCOME_MISS);
}

/*
 * By the time of their replies, a deep queue of requests has left the cache. This fetches a request or a
 * command, and what follows it in memory. For a client's, that includes the key.
 */
static inline void request_prefetch(const void *start)
{
    for (size_t line = 0; line < 3; line++)
        prefetch((const char *)start + line * CACHE_LINE);
}
