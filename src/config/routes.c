#include "config/routes.h"

/* The first route from `low` on that does not sort before `prefix`. */
static size_t lower_bound(const struct pool_config *pool, size_t low, struct slice prefix)
{
    for (size_t high = pool->route_count; low < high;) {
        size_t middle = low + (high - low) / 2;
        if (route_prefix_compare(pool->routes[middle].prefix, prefix) < 0)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

/* Looks up ever shorter starts of the key, skipping the lengths that no prefix has. */
static const struct prefix_route *longest_match(const struct pool_config *pool, struct slice key)
{
    size_t at = 0;
    while (at < pool->route_count && key.size) {
        key.size = MIN(key.size, pool->routes[at].prefix.size);
        at = lower_bound(pool, at, key);
        if (at < pool->route_count && slice_equals(pool->routes[at].prefix, key))
            return &pool->routes[at];
        key.size--;
    }
    return NULL;
}

size_t routes_find_pool(const struct config *config, size_t pool, struct slice key)
{
    for (const struct prefix_route *route; (route = longest_match(&config->pools[pool], key));)
        pool = route->pool;
    return pool;
}

size_t routes_target(const struct pool_config *pool, size_t edge)
{
    if (edge < pool->route_count)
        return pool->routes[edge].pool;
    return edge == pool->route_count ? pool->failover_pool : NO_POOL;
}
