/* A pool's health, "ok", "degraded" or "down", which also depends on the pools that it sends keys to. */
#pragma once

#include "base/text.h"
#include "config/limits.h"
#include "report/snapshot.h"

/* The pools that one pool's routes and failover lead to, and those that theirs do. The nearest come first. */
struct target_pools {
    size_t count;
    const struct pool *at[CONFIG_POOLS_MAX];
};

void target_pools_find(const struct generation *generation, const struct pool *pool,
                       struct target_pools *targets);

/* What a pool's health follows from. It is read once, so that the word and its reason agree. */
struct health {
    const struct pool *pool;
    size_t up, down, absent; /* they add up to its backends */
    bool has_missed_resize;
    const struct pool *failing_target; /* the nearest that is not ok, or NULL */
};

/* Of a pool that has `up` backends up. With NULL for `targets`, it is the pool's own health. */
struct health health_of(const struct pool *pool, size_t up, const struct target_pools *targets);

const char *health_word(const struct health *health);

/* Adds one word: "none", or causes with commas between them. The last may have a detail after a colon. */
void health_add_reason(struct text *text, const struct health *health);
