/* A pool's health, "ok", "degraded" or "down", which also depends on the pools that it sends keys to. */
#pragma once

#include "config/limits.h"
#include "report/snapshot.h"

/* The pools that one pool's routes and failover lead to, and those that theirs do. The nearest come first. */
struct target_pools {
    size_t count;
    const struct pool *at[CONFIG_POOLS_MAX];
};

void target_pools_find(const struct generation *generation, const struct pool *pool,
                       struct target_pools *targets);

/* The health of one pool, which has `up` backends up. A resize that it has missed degrades it too. */
const char *own_health(const struct pool *pool, size_t up);

/* The same, except that a target pool that is not "ok" turns "ok" into "degraded". */
const char *pool_health(const struct pool *pool, size_t up, const struct target_pools *targets);
