/* The stage for `routes`: the longest prefix that matches a key sends it to another pool. */
#pragma once

#include "route/stage.h"

extern const struct stage PREFIX_STAGE;

/* Returns the index of the pool that keeps `key` for a client of `pool`, following routes to their end. */
size_t prefix_find_pool(const struct config *config, size_t pool, struct slice key);

/* The same, for the pools of a generation. */
static inline const struct pool *prefix_pool_for(const struct generation *generation, const struct pool *pool,
                                                 struct slice key)
{
    if (pool->config->route_count == 0)
        return pool;
    return &generation->pools[prefix_find_pool(generation->config, (size_t)(pool - generation->pools), key)];
}
