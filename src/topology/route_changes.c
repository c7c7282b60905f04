#include "topology/route_changes.h"

/* A pool that both generations have. */
struct pair {
    const struct generation *before, *after;
    const struct pool *old, *new;
    bool (*visit)(const struct route_change *change, void *context);
    void *context;
};

static bool has_same_routes(const struct pair *pair)
{
    const struct pool_config *old = pair->old->config, *new = pair->new->config;
    bool is_same = old->route_count == new->route_count;
    for (size_t i = 0; is_same && i < old->route_count; i++)
        is_same = slice_equals(old->routes[i].prefix, new->routes[i].prefix) &&
                  strcmp(pair->before->config->pools[old->routes[i].pool].name,
                         pair->after->config->pools[new->routes[i].pool].name) == 0;
    return is_same;
}

static bool visit_prefixes(const struct pair *pair, const struct pool_config *pool)
{
    for (size_t i = 0; i < pool->route_count; i++) {
        struct slice prefix = pool->routes[i].prefix;
        const struct route_change change = { prefix, generation_routed_pool(pair->before, pair->old, prefix),
                                             generation_routed_pool(pair->after, pair->new, prefix) };
        if (strcmp(change.from->config->name, change.to->config->name) != 0 &&
            !pair->visit(&change, pair->context))
            return false;
    }
    return true;
}

bool route_changes_visit(const struct generation *before, const struct generation *after,
                         bool (*visit)(const struct route_change *change, void *context), void *context)
{
    for (const struct pool *old = before->pools; old < before->pools + before->config->pool_count; old++) {
        const struct pair pair = { before, after,  old, generation_find_pool(after, old->config->name),
                                   visit,  context };
        if (pair.new && !has_same_routes(&pair) &&
            !(visit_prefixes(&pair, old->config) && visit_prefixes(&pair, pair.new->config)))
            return false;
    }
    return true;
}
