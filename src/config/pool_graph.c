#include "config/pool_graph.h"

#include <stdlib.h>

#include "config/routes.h"
#include "config/suggest.h"
#include "config/value.h"

enum { PREFIX_MAX = 250 /* the longest key */ };

enum visit { UNSEEN, ON_PATH, DONE };

/* A depth-first walk along the edges. */
struct walk {
    enum visit visits[CONFIG_POOLS_MAX];
    struct step {
        size_t pool;
        size_t edges_taken;
    } path[CONFIG_POOLS_MAX];
    size_t depth;
};

static bool read_pool_name(struct loader *loader, const struct field *field, bool is_failover, size_t *pool)
{
    const char *wanted = is_failover ? "none, next or a pool's name" : "a pool's name";
    if (!field_is(field, NODE_TEXT))
        return EXPECTED(loader, field, "%s", wanted);
    *pool = loader_find_pool(loader, field->value->text);
    if (*pool != NO_POOL)
        return true;
    struct suggestion suggestion = { .typed = field->value->text };
    for (size_t i = 0; i < loader->draft_count; i++)
        suggestion_consider(&suggestion, loader->drafts[i].pool.name);
    if (is_failover) {
        suggestion_consider(&suggestion, "none");
        suggestion_consider(&suggestion, "next");
    }
    if (suggestion.best)
        return REFUSE(loader, field, "expected %s, got \"%s\"; did you mean \"%s\"?", wanted,
                      suggestion.typed, suggestion.best);
    return REFUSE(loader, field, "expected %s, and no pool is named \"%.60s\"", wanted, suggestion.typed);
}

static bool read_failover(struct loader *loader, struct draft *draft)
{
    struct field field = field_child(&draft->field, "failover");
    if (!field.value)
        return true;
    bool is_next = is_keyword(field.value->text, "next");
    if (!is_next && !says_off(&field)) {
        draft->pool.failover = FAILOVER_POOL;
        return read_pool_name(loader, &field, true, &draft->pool.failover_pool);
    }
    if (loader_find_pool(loader, field.value->text) != NO_POOL)
        return REFUSE(loader, &field, "\"%s\" is both a keyword and a pool's name; rename the pool",
                      field.value->text);
    draft->pool.failover = is_next ? FAILOVER_NEXT : FAILOVER_NONE;
    return true;
}

static bool read_route(struct loader *loader, const struct field *field, struct prefix_route *route)
{
    struct slice prefix = slice_of(field->key);
    if (prefix.size == 0 || prefix.size > PREFIX_MAX)
        return REFUSE(loader, field, "expected a key prefix of 1 to %d bytes, got %zu", PREFIX_MAX,
                      prefix.size);
    if (strchr(field->key, ' '))
        loader_warn(loader, field, "the prefix \"%s\" holds a space, so only base64 keys can match it",
                    field->key);
    else if (prefix.data[prefix.size - 1] == '*')
        loader_warn(loader, field, "a prefix is no pattern, so its * matches only a *");
    /* Elsewhere a $ is common in keys, as in the name of a Java inner class. */
    if (field->key[0] == '$' || strstr(field->key, "${") || strstr(field->key, "$("))
        loader_warn_of_variable(loader, field, field->key);
    route->prefix = (struct slice){ loader_string(loader, prefix), prefix.size };
    return route->prefix.data && read_pool_name(loader, field, false, &route->pool);
}

static int compare_routes(const void *a, const void *b)
{
    return route_prefix_compare(((const struct prefix_route *)a)->prefix,
                                ((const struct prefix_route *)b)->prefix);
}

static bool read_routes(struct loader *loader, struct draft *draft)
{
    struct field field = field_child(&draft->field, "routes");
    if (!field.value || (field.value->count == 0 && !field_is(&field, NODE_TEXT)))
        return true;
    if (!field_is(&field, NODE_MAPPING))
        return EXPECTED(loader, &field,
                        "a mapping from key prefixes to pools, such as {\"session:\": sessions}");
    size_t count = field.value->count;
    loader->route_total += count;
    if (loader->route_total > CONFIG_ROUTES_MAX)
        return REFUSE(loader, &field, "the file passes the limit of %d routes", CONFIG_ROUTES_MAX);
    struct prefix_route *routes = loader_array(loader, count, sizeof *routes);
    if (!routes)
        return false;
    for (size_t i = 0; i < count; i++) {
        struct field route = field_at(&field, i);
        if (!read_route(loader, &route, &routes[i]))
            return false;
    }
    qsort(routes, count, sizeof *routes, compare_routes);
    draft->pool.routes = routes;
    draft->pool.route_count = count;
    return true;
}

bool pool_graph_read(struct loader *loader)
{
    for (size_t i = 0; i < loader->draft_count; i++)
        if (!read_failover(loader, &loader->drafts[i]) || !read_routes(loader, &loader->drafts[i]))
            return false;
    return true;
}

/* The edge that the walk took last leads back to `start`. */
static bool refuse_cycle(struct loader *loader, const struct walk *walk, size_t start)
{
    const struct step *last = &walk->path[walk->depth - 1];
    const struct draft *draft = &loader->drafts[last->pool];
    struct field field =
        field_child(&draft->field, last->edges_taken > draft->pool.route_count ? "failover" : "routes");
    struct text cycle = { 0 };
    for (size_t i = 0; i < walk->depth; i++)
        if (cycle.size || walk->path[i].pool == start)
            text_printf(&cycle, "%s -> ", loader->drafts[walk->path[i].pool].pool.name);
    loader_error(loader, &field, "routes and failovers form a cycle: %s%s", text_slice(&cycle).data,
                 loader->drafts[start].pool.name);
    text_free(&cycle);
    return false;
}

static void enter(struct walk *walk, size_t pool)
{
    if (walk->visits[pool] != UNSEEN)
        return;
    walk->visits[pool] = ON_PATH;
    walk->path[walk->depth++] = (struct step){ .pool = pool };
}

static bool walk_from(struct loader *loader, struct walk *walk, size_t start)
{
    enter(walk, start);
    while (walk->depth) {
        struct step *step = &walk->path[walk->depth - 1];
        size_t target = routes_target(&loader->drafts[step->pool].pool, step->edges_taken++);
        if (target == NO_POOL)
            walk->visits[walk->path[--walk->depth].pool] = DONE;
        else if (walk->visits[target] == ON_PATH)
            return refuse_cycle(loader, walk, target);
        else
            enter(walk, target);
    }
    return true;
}

bool pool_graph_check(struct loader *loader)
{
    struct walk walk = { 0 };
    for (size_t i = 0; i < loader->draft_count; i++)
        if (loader->drafts[i].pool.listen_count && !walk_from(loader, &walk, i))
            return false;
    for (size_t i = 0; i < loader->draft_count; i++)
        if (walk.visits[i] == UNSEEN)
            loader_warn(loader, &loader->drafts[i].field,
                        "this pool has no listen, and no route or failover leads to it from one that has");
    for (size_t i = 0; i < loader->draft_count; i++)
        if (!walk_from(loader, &walk, i))
            return false;
    return true;
}
