/* The stage for `routes`: the longest prefix that matches a key sends it to another pool. */
#pragma once

#include "config/routes.h"
#include "route/stage.h"

extern const struct stage PREFIX_STAGE;

/* routes_find_pool, for the pools of a generation. */
static inline const struct pool *prefix_pool_for(const struct generation *generation, const struct pool *pool,
                                                 struct slice key)
{
    if (pool->config->route_count == 0)
        return pool;
    return &generation->pools[routes_find_pool(generation->config, (size_t)(pool - generation->pools), key)];
}
