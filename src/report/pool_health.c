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

static bool is_whole(const struct pool *pool, size_t up)
{
    return up == pool->layout->count && pool->state->coordination.standing != STANDING_MISSED;
}

const char *own_health(const struct pool *pool, size_t up)
{
    if (up == 0)
        return "down";
    return is_whole(pool, up) ? "ok" : "degraded";
}

const char *pool_health(const struct pool *pool, size_t up, const struct target_pools *targets)
{
    for (size_t i = 0; up && i < targets->count; i++) {
        if (!is_whole(targets->at[i], pool_backends_up(targets->at[i])))
            return "degraded";
    }
    return own_health(pool, up);
}
