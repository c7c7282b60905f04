#include "config/route.h"

#include <stdlib.h>

static int compare_prefixes(struct slice a, struct slice b)
{
    if (a.size != b.size)
        return a.size > b.size ? -1 : 1;
    return memcmp(a.data, b.data, a.size);
}

static int compare_routes(const void *a, const void *b)
{
    return compare_prefixes(((const struct route_config *)a)->prefix,
                            ((const struct route_config *)b)->prefix);
}

void routes_sort(struct route_config *routes, size_t count)
{
    qsort(routes, count, sizeof *routes, compare_routes);
}

/* The first route from `low` on that does not sort before `prefix`. */
static size_t lower_bound(const struct pool_config *pool, size_t low, struct slice prefix)
{
    for (size_t high = pool->route_count; low < high;) {
        size_t middle = low + (high - low) / 2;
        if (compare_prefixes(pool->routes[middle].prefix, prefix) < 0)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

/* Looks up ever shorter starts of the key, skipping the lengths that no prefix has. */
static const struct route_config *longest_match(const struct pool_config *pool, struct slice key)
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

size_t config_route(const struct config *config, size_t pool, struct slice key)
{
    for (const struct route_config *route; (route = longest_match(&config->pools[pool], key));)
        pool = route->pool;
    return pool;
}
