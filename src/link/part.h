/*
 * A part is one command for one key on its way to a backend. Whoever is handed a part ends it exactly once,
 * with a reply or a failure, possibly before the call returns. Routes take parts too, and may make more of
 * their own.
 */
#pragma once

#include "base/aligned.h"
#include "base/clock.h"
#include "fleet/failure.h"
#include "protocol/reply.h"

/* It and its bytes last only for the call. After a failure the reply is REPLY_NONE. */
struct outcome {
    enum failure failure;
    struct reply reply;
};

static const struct outcome OUTCOME_MISS = { .reply.kind = REPLY_NONE };

struct part {
    const struct command *command; /* must last until the part ends */
    void (*on_end)(struct part *part, const struct outcome *outcome);

    /* For the link that carries it. */
    struct part *next;
    micros queued_at;
    bool ends_line;
};

static inline void part_end(struct part *part, const struct outcome *outcome)
{
    part->on_end(part, outcome);
}

static inline void part_fail(struct part *part, enum failure failure)
{
    part_end(part, &(struct outcome){ .failure = failure });
}

/* Ends a lookup as a miss. */
static inline void part_miss(struct part *part)
{
    part_end(part, &OUTCOME_MISS);
}

/*
 * By the time of their replies, a deep queue of parts has left the cache. A client's request has its command
 * and key right after its part, so this fetches those too.
 */
static inline void part_prefetch(const struct part *part)
{
    for (size_t line = 0; line < 3; line++)
        __builtin_prefetch((const char *)part + line * CACHE_LINE);
}
