#include "route/route.h"

#include "route/copies.h"
#include "route/guard.h"
#include "route/shelter.h"
#include "route/stand_in.h"
#include "route/warmup.h"

static bool is_up(size_t member, const void *context)
{
    const struct layout *layout = context;
    return backend_is_up(layout->backends[member]);
}

/* With `random` no key has an owner to wait for, so any backend that is up will do. */
OUT_OF_LINE static void route_past_down_owner(struct view *view, const struct pool *pool,
                                              struct backend *owner, struct part *part)
{
    const struct layout *layout = pool->layout;
    if (pool->config->failover != FAILOVER_NONE) {
        route_to_stand_in(view, pool, part);
        return;
    }
    bool is_random = pool->config->placement.kind == PLACEMENT_RANDOM;
    size_t other =
        is_random ? placement_first(layout->placement, part->command->key, is_up, layout) : NO_MEMBER;
    guard_send(view, pool, other == NO_MEMBER ? owner : layout->backends[other], part);
}

static void send_to_owner(struct view *view, const struct pool *pool, struct backend *owner,
                          struct part *part)
{
    if (backend_is_up(owner))
        guard_send(view, pool, owner, part);
    else
        route_past_down_owner(view, pool, owner, part);
}

static void route_to_owner(struct view *view, const struct pool *pool, struct part *part)
{
    send_to_owner(view, pool, layout_owner(pool->layout, part->command->key), part);
}

void route_to_holders(struct view *view, const struct pool *pool, struct part *part)
{
    if (pool->config->copies > 1)
        route_to_copies(view, pool, part);
    else
        route_to_owner(view, pool, part);
}

static void route_with_options(struct view *view, const struct pool *pool, struct part *part)
{
    if (warmup_applies(pool, part->command->key))
        shelter_send(view, pool, part, SHELTER_FROM_BOTH, route_through_warmup);
    else if (pool->config->copies > 1)
        shelter_send(view, pool, part, pool->awaits_older ? SHELTER_FROM_BOTH : SHELTER_FROM_FLUSH,
                     route_to_copies);
    else if (pool->awaits_older && !view->is_sole)
        shelter_send(view, pool, part, SHELTER_FROM_OLD_GENERATIONS, route_to_owner);
    else
        route_to_owner(view, pool, part);
}

void route_send(struct view *view, const struct pool *pool, struct part *part)
{
    if (pool->is_plain)
        route_to_owner(view, pool, part);
    else
        route_with_options(view, route_find_pool(view, pool, part->command->key), part);
}

void route_send_each(struct view *view, const struct pool *pool, struct part *const *parts,
                     const struct slice *keys, size_t count)
{
    if (!pool->is_plain) {
        for (size_t i = 0; i < count; i++)
            route_send(view, pool, parts[i]);
        return;
    }
    size_t owners[ROUTE_BATCH_MAX];
    placement_owner_of_each(pool->layout->placement, keys, count, owners);
    for (size_t i = 0; i < count; i++)
        send_to_owner(view, pool, pool->layout->backends[owners[i]], parts[i]);
}
