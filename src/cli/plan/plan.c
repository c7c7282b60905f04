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

bool plan_find_side(struct pool_members *members, const struct pool_config *pool, struct change_side *side,
                    struct error *error)
{
    const struct member_list *list =
        pool_members_get(members, (size_t)(pool - members->config->pools), error);
    if (!list)
        return false;
    /* DNS can list fewer backends than there are to be copies. */
    *side = (struct change_side){ &pool->placement, list, (unsigned)MIN(pool->copies, list->count),
                                  pool->discover != NULL };
    return true;
}

bool plan_measure(const struct plan *plan, const struct pool_config *before, const struct pool_config *after,
                  struct change *change, struct error *error)
{
    struct change_side from, to;
    *change = (struct change){ 0 };
    return plan_find_side(plan->members_before, before, &from, error) &&
           plan_find_side(plan->members_after, after, &to, error) &&
           (change_measure(change, from, to) || FAIL(error, "pool %s: out of memory", after->name));
}

void plan_warn(const struct pool_config *pool, const struct change *change)
{
    struct error warning = change->warning;
    if (!*warning.message)
        return;
    error_prefix(&warning, "pool %s", pool->name);
    print_warning(warning.message);
}

void plan_set_after(struct plan *plan, struct config *after)
{
    plan->after = after;
    plan->members_after->config = after;
}
