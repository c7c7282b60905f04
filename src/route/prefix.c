#include "route/prefix.h"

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

size_t prefix_find_pool(const struct config *config, size_t pool, struct slice key)
{
    for (const struct prefix_route *route; (route = longest_match(&config->pools[pool], key));)
        pool = route->pool;
    return pool;
}

static void handle(const struct route *route, struct request *request)
{
    const struct pool *target = prefix_pool_for(route->ref->generation, route->pool, request->command->key);
    /* The target may have routes too. None of them matches, so its own prefix stage passes the request on. */
    struct route rest = target == route->pool ? *route : route_from(route->ref, target);
    route_next(&rest, request);
}

static bool applies(const struct pool *pool)
{
    return pool->config->route_count > 0;
}

const struct stage PREFIX_STAGE = { .applies = applies, .handle = handle };
