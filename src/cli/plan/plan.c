#include "cli/plan/plan.h"

size_t plan_counterpart(const struct plan *plan, const struct pool_config *pool, const struct config *other)
{
    bool are_alone = plan->before->pool_count == 1 && plan->after->pool_count == 1;
    return are_alone ? 0 : config_find_pool(other, pool->name);
}

bool plan_routes_differ(const struct plan *plan, const struct pool_config *before,
                        const struct pool_config *after)
{
    if (before->route_count != after->route_count)
        return true;
    for (const struct prefix_route *old = before->routes; old < before->routes + before->route_count; old++) {
        const struct prefix_route *new = after->routes, *end = new + after->route_count;
        while (new < end && !slice_equals(new->prefix, old->prefix))
            new ++;
        if (new == end ||
            strcmp(plan->before->pools[old->pool].name, plan->after->pools[new->pool].name) != 0)
            return true;
    }
    return false;
}

bool plan_wants(const struct plan *plan, const struct pool_config *pool)
{
    return !plan->tool->pool || strcmp(pool->name, plan->tool->pool) == 0;
}

static struct change_side side_of(const struct config *config, const struct pool_config *pool)
{
    return (struct change_side){ &pool->placement, &config->members[pool - config->pools] };
}

bool plan_measure(const struct plan *plan, const struct pool_config *before, const struct pool_config *after,
                  struct change *change, struct error *error)
{
    return change_measure(change, side_of(plan->before, before), side_of(plan->after, after)) ||
           FAIL(error, "pool %s: out of memory", after->name);
}
