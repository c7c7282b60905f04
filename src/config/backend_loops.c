#include "config/backend_loops.h"

#include "config/pool_reach.h"
#include "net/listener_map.h"

void backend_loop_describe(struct error *warning, const char *backend, const struct pool_config *pool,
                           const struct pool_config *target, const struct address *listener)
{
    if (pool == target)
        error_format(warning,
                     "backend %s is this pool's own listener %s; requests can loop until they time out",
                     backend, listener->text);
    else
        error_format(
            warning,
            "backend %s is the listener %s of pool %s, which leads back to pool %s; requests can loop "
            "until they time out",
            backend, listener->text, target->name, pool->name);
}

/* A listener's number holds its pool's index and its own place in that pool's list. */
static bool map_listeners(const struct loader *loader, struct listener_map *map)
{
    for (size_t i = 0; i < loader->draft_count; i++) {
        const struct pool_config *pool = &loader->drafts[i].pool;
        for (size_t j = 0; j < pool->listen_count; j++)
            if (!listener_map_add_address(map, &pool->listen[j], i * CONFIG_LISTEN_MAX + j))
                return false;
    }
    return true;
}

static void add_steps(const struct loader *loader, size_t pool, const struct listener_map *map,
                      struct pool_reach *reach)
{
    const struct draft *draft = &loader->drafts[pool];
    pool_reach_add_targets(reach, pool, &draft->pool);
    for (const struct draft *layout = draft; layout; layout = layout->from)
        for (size_t i = 0; i < layout->members.count; i++) {
            size_t listener = listener_map_find_address(map, &layout->members.addresses[i]);
            if (listener != NO_LISTENER)
                pool_reach_add(reach, pool, listener / CONFIG_LISTEN_MAX);
        }
}

static void warn_of_loops(struct loader *loader, size_t pool, const struct draft *layout,
                          const struct listener_map *map, const struct pool_reach *reach)
{
    for (size_t i = 0; i < layout->members.count; i++) {
        size_t listener = listener_map_find_address(map, &layout->members.addresses[i]);
        if (listener == NO_LISTENER || !pool_reach_has(reach, listener / CONFIG_LISTEN_MAX, pool))
            continue;
        const struct pool_config *target = &loader->drafts[listener / CONFIG_LISTEN_MAX].pool;
        struct error warning;
        backend_loop_describe(&warning, layout->members.addresses[i].text, &loader->drafts[pool].pool, target,
                              &target->listen[listener % CONFIG_LISTEN_MAX]);
        loader_warn(loader, &layout->member_fields[i], "%s", warning.message);
    }
}

bool backend_loops_check(struct loader *loader)
{
    struct pool_reach *reach = loader_scratch(loader, 1, sizeof *reach);
    if (!reach)
        return false;
    struct listener_map map;
    listener_map_init(&map);
    bool ok = map_listeners(loader, &map) || OUT_OF_MEMORY(loader);
    for (size_t i = 0; ok && i < loader->draft_count; i++)
        add_steps(loader, i, &map, reach);
    pool_reach_join(reach, loader->draft_count);
    for (size_t i = 0; i < loader->draft_count; i++)
        if (pool_reach_has(reach, i, i))
            for (const struct draft *layout = &loader->drafts[i]; layout; layout = layout->from)
                warn_of_loops(loader, i, layout, &map, reach);
    listener_map_clear(&map);
    return ok;
}
