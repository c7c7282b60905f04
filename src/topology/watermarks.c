#include "topology/watermarks.h"

static void set_used(const struct pool *pool, bool is_used)
{
    for (size_t i = 0; i < pool->backend_count; i++)
        pool->backends[i].backend->watermark.is_used = is_used;
}

static void reset_all(const struct layout *layout)
{
    for (size_t i = 0; i < layout->count; i++)
        watermark_reset(&layout->backends[i]->watermark);
}

/*
 * The end of a warm-up counts as a resize, since until then a write may still go to a previous owner. A
 * failover pool's servers may once have been members of the pool that they stand in for.
 */
static void reset_if_resized(const struct pool *pool)
{
    if (pool->is_resized)
        reset_all(pool->layout);
    if (pool->failover_pool && (pool->is_resized || !pool->keeps_stand_ins))
        reset_all(pool->failover_pool->layout);
}

void watermarks_update(const struct generation *generation, bool is_first)
{
    const struct pool *end = generation->pools + generation->config->pool_count;
    for (const struct pool *pool = generation->pools; pool < end; pool++)
        set_used(pool, pool->config->failover == FAILOVER_NEXT);
    for (const struct pool *pool = generation->pools; pool < end; pool++) {
        if (pool->failover_pool)
            set_used(pool->failover_pool, true);
        if (!is_first)
            reset_if_resized(pool);
    }
}
