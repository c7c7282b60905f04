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

enum __attribute__((packed)) part_role {
    PART_REQUEST,
    PART_PROBE,
    /* From here on a link has made them itself, and they have no on_end. */
    PART_FENCE,
    PART_FILLER, /* a key that is added to a line, so that the line does not end in `noreply` */
};

struct part {
    const struct command *command; /* must last until the part ends */
    void (*on_end)(struct part *part, const struct outcome *outcome);

    /* For the link that carries it. */
    struct part *next;
    micros queued_at;
    enum part_role role;
    uint8_t tries_used; /* one for each connection that ended after it was sent */
    bool ends_line;
};

static inline bool part_is_links_own(const struct part *part)
{
    return part->role >= PART_FENCE;
}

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
