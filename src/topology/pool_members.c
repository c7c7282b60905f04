#include "topology/pool_members.h"

struct builder {
    struct pool *pool;
    const struct pool_source *source;
    struct keymap chosen; /* see pool_build_layout */
    struct error *error;
};

/* DNS can list fewer backends than there are to be copies. */
static unsigned copies_on(const struct pool_config *settings, const struct member_set *set)
{
    return (unsigned)MIN(settings->copies, set->list.count);
}

static bool remember_backends(struct builder *builder, const struct layout *layout)
{
    for (size_t i = 0; i < layout->count; i++) {
        char key[ADDRESS_TEXT_MAX];
        struct keymap_entry *entry =
            keymap_add(&builder->chosen, address_key(&layout->backends[i]->address, key));
        if (!entry)
            return false;
        entry->pointer = layout->backends[i];
    }
    return true;
}

static bool build(struct builder *builder, const struct member_set *set, struct layout **layout)
{
    struct pool_config settings = *builder->pool->config;
    settings.copies = copies_on(&settings, set);
    if (!member_set_fits(set, &settings.placement, builder->error)) {
        error_prefix(builder->error, "pool %s, with the backends that DNS has listed", settings.name);
        return false;
    }
    *layout = pool_build_layout(builder->source, &settings, &set->list, &builder->chosen);
    return *layout && remember_backends(builder, *layout);
}

/* The route's stages are chosen by the new settings, and not every layout can work with them. */
static bool may_keep(const struct layout *layout, const struct pool_config *settings)
{
    return placement_rules_of(layout->placement)->kind != PLACEMENT_RANDOM &&
           (layout->copies == 1 || settings->failover == FAILOVER_NONE);
}

static bool build_unstarted(struct builder *builder)
{
    struct pool *pool = builder->pool;
    const struct pool *previous = builder->source->previous;
    pool->layout = previous && may_keep(previous->layout, pool->config)
                       ? layout_hold(previous->layout)
                       : layout_new_empty(builder->source->runtime);
    return pool->layout && remember_backends(builder, pool->layout);
}

/* A resize that is done needs its previous layout only to tell whether the running pool still has that. */
static bool build_resize(struct builder *builder, const struct schedule *schedule)
{
    struct pool *pool = builder->pool;
    const struct pool *previous = builder->source->previous;
    struct resize *resize = &pool->resize;
    const struct description from = { pool->config->placement, schedule->from->list.at,
                                      schedule->from->list.count, copies_on(pool->config, schedule->from) };
    resize->is_discovered = true;
    resize->times = schedule->times;
    resize->phase = schedule_phase(schedule, clock_wall() / SECOND);
    if (!build(builder, schedule->to, &resize->to))
        return false;
    bool needs_from = resize->phase != RESIZE_DONE || !previous || previous->layout != resize->to;
    if ((needs_from && !build(builder, schedule->from, &resize->from)) ||
        !description_fingerprint(&from, &resize->from_fingerprint))
        return false;
    pool->layout = layout_hold(resize_layout(resize));
    return true;
}

static bool build_layouts(struct builder *builder)
{
    struct pool *pool = builder->pool;
    const struct membership *membership = &pool->membership;
    const struct schedule *schedule = &membership->schedule;
    bool ok = schedule->from ? build_resize(builder, schedule)
              : schedule->to ? build(builder, schedule->to, &pool->layout)
                             : build_unstarted(builder);
    for (size_t i = 0; ok && i < membership->alternate_count; i++)
        ok = build(builder, membership->alternates[i], &pool->alternates[pool->alternate_count++]);
    return ok;
}

bool pool_build_discovered(struct pool *pool, const struct pool_source *source,
                           const struct membership *membership, struct error *error)
{
    struct builder builder = { pool, source, .error = error };
    pool->membership = membership_copy(membership);
    keymap_init(&builder.chosen);
    bool ok = build_layouts(&builder);
    keymap_clear(&builder.chosen);
    return ok;
}
