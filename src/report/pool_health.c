#include "report/pool_health.h"

#include "config/routes.h"

struct search {
    const struct generation *generation;
    struct target_pools *targets;
    bool is_listed[CONFIG_POOLS_MAX];
};

static void list_once(struct search *search, size_t pool)
{
    if (search->is_listed[pool])
        return;
    search->is_listed[pool] = true;
    search->targets->at[search->targets->count++] = &search->generation->pools[pool];
}

static void list_next_pools(struct search *search, const struct pool_config *pool)
{
    for (size_t edge = 0, target; (target = routes_target(pool, edge)) != NO_POOL; edge++)
        list_once(search, target);
}

void target_pools_find(const struct generation *generation, const struct pool *pool,
                       struct target_pools *targets)
{
    struct search search = { .generation = generation, .targets = targets };
    targets->count = 0;
    list_next_pools(&search, pool->config);
    for (size_t i = 0; i < targets->count; i++)
        list_next_pools(&search, targets->at[i]->config);
}

const char *backends_health(size_t up, size_t count)
{
    if (up == 0)
        return "down";
    return up == count ? "ok" : "degraded";
}

const char *pool_health(const struct pool_snapshot *snapshot, const struct target_pools *targets)
{
    for (size_t i = 0; snapshot->backends_up && i < targets->count; i++) {
        if (pool_backends_up(targets->at[i]) < targets->at[i]->layout->count)
            return "degraded";
    }
    return backends_health(snapshot->backends_up, snapshot->backends);
}
