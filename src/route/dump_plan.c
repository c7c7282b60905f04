#include "route/dump_plan.h"

#include <inttypes.h>

static size_t find_or_add_pool(struct dump_plan *plan, const struct pool *pool)
{
    size_t index = 0;
    while (index < plan->pool_count && plan->pools[index] != pool)
        index++;
    if (index == plan->pool_count)
        plan->pools[plan->pool_count++] = pool;
    return index;
}

/* Adds each pool that routes lead to, and describes its layout and routes. Returns whether all allow it. */
static bool add_pools(struct dump_plan *plan, const struct generation *generation, const struct pool *start,
                      struct text *ownership)
{
    plan->pool_count = 0;
    for (size_t i = find_or_add_pool(plan, start); i < plan->pool_count; i++) {
        const struct pool_config *config = plan->pools[i]->config;
        if (!config->allow_dump) {
            plan->pool_count = i + 1;
            return false;
        }
        text_printf(ownership, "%" PRIu64 " %zu ", plan->pools[i]->layout->id, config->route_count);
        for (size_t j = 0; j < config->route_count; j++) {
            const struct prefix_route *route = &config->routes[j];
            size_t target = find_or_add_pool(plan, &generation->pools[route->pool]);
            text_printf(ownership, "%zu %zu ", target, route->prefix.size);
            text_add(ownership, route->prefix);
        }
    }
    return true;
}

static bool is_previous_owner(const struct pool *pool, const struct backend *backend)
{
    for (size_t i = 0; i < pool->warmups.count; i++) {
        const struct layout *from = pool->warmups.at[i].from;
        if (warmups_are_moving_from(&pool->warmups, from->id) && layout_lists(from, backend))
            return true;
    }
    return false;
}

/*
 * The order of listing. A key that a warm-up moves during the dump mostly goes to a backend that is yet to be
 * listed, and so comes twice rather than not at all.
 */
enum turn { TURN_HAS_LEFT, TURN_HAS_STAYED, TURN_OTHER, TURN_COUNT };

static enum turn turn_of(const struct pool *pool, const struct backend *backend)
{
    if (!layout_lists(pool->layout, backend))
        return TURN_HAS_LEFT;
    return is_previous_owner(pool, backend) ? TURN_HAS_STAYED : TURN_OTHER;
}

static const struct dump_source *find_source(const struct dump_plan *plan, size_t pool,
                                             const struct backend *backend)
{
    for (size_t i = 0; i < plan->source_count; i++) {
        if (plan->sources[i].backend == backend && plan->sources[i].pool == pool)
            return &plan->sources[i];
    }
    return NULL;
}

/* Two members may have one backend. */
static void add_sources_of(struct dump_plan *plan, size_t index)
{
    const struct pool *pool = plan->pools[index];
    for (enum turn turn = 0; turn < TURN_COUNT; turn++) {
        for (size_t i = 0; i < pool->backend_count; i++) {
            struct backend *backend = pool->backends[i].backend;
            if (turn_of(pool, backend) == turn && !find_source(plan, index, backend))
                plan->sources[plan->source_count++] =
                    (struct dump_source){ backend_hold(backend), index, .is_member = turn != TURN_HAS_LEFT };
        }
    }
}

static bool add_sources(struct dump_plan *plan)
{
    size_t count = plan->pools[0]->backend_count;
    for (size_t i = 1; i < plan->pool_count; i++)
        count += plan->pools[i]->backend_count;
    plan->sources = malloc(count * sizeof *plan->sources);
    for (size_t i = 0; plan->sources && i < plan->pool_count; i++)
        add_sources_of(plan, i);
    return plan->sources;
}

enum dump_plan_status dump_plan_update(struct dump_plan *plan, const struct generation *generation,
                                       const struct pool *pool)
{
    if (plan->sources && plan->serial == generation->serial)
        return PLAN_VALID;
    plan->serial = generation->serial;
    free(plan->pools);
    plan->pools = malloc(generation->config->pool_count * sizeof(const struct pool *));
    if (!plan->pools)
        return PLAN_NO_MEMORY;

    struct text before = plan->ownership;
    plan->ownership = (struct text){ 0 };
    bool is_allowed = add_pools(plan, generation, pool, &plan->ownership);
    bool is_same = slice_equals(text_slice(&before), text_slice(&plan->ownership));
    text_free(&before);
    if (!is_allowed)
        return PLAN_FORBIDDEN;
    if (plan->ownership.failed)
        return PLAN_NO_MEMORY;
    if (plan->sources)
        return is_same ? PLAN_VALID : PLAN_OUTDATED;
    return add_sources(plan) ? PLAN_VALID : PLAN_NO_MEMORY;
}

bool dump_plan_needs(const struct dump_plan *plan, const struct dump_source *source)
{
    return source->is_member || is_previous_owner(plan->pools[source->pool], source->backend);
}

bool dump_plan_has_listed(const struct dump_plan *plan, const struct dump_source *source,
                          const struct backend *backend)
{
    const struct dump_source *other = find_source(plan, source->pool, backend);
    return other && other->is_listed;
}

void dump_plan_destroy(struct dump_plan *plan)
{
    for (size_t i = 0; i < plan->source_count; i++)
        backend_release(plan->sources[i].backend);
    free(plan->sources);
    free(plan->pools);
    text_free(&plan->ownership);
}
