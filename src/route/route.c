#include "route/route.h"

#include "route/copies.h"
#include "route/guard.h"
#include "route/shelter.h"
#include "route/stand_in.h"
#include "route/warmup.h"

static void route_to_owner(struct view *view, const struct pool *pool, struct part *part)
{
    struct backend *owner = layout_owner(pool->layout, part->command->key);
    if (backend_is_up(owner) || pool->config->failover == FAILOVER_NONE)
        guard_send(view, pool, owner, part);
    else
        route_to_stand_in(view, pool, part);
}

void route_to_holders(struct view *view, const struct pool *pool, struct part *part)
{
    if (pool->config->copies > 1)
        route_to_copies(view, pool, part);
    else
        route_to_owner(view, pool, part);
}

void route_send(struct view *view, const struct pool *pool, struct part *part)
{
    if (!pool->is_plain) {
        struct slice key = part->command->key;
        pool = route_find_pool(view, pool, key);
        if (warmup_applies(pool, key)) {
            shelter_send(view, pool, part, SHELTER_FROM_OLD_GENERATIONS, route_through_warmup);
            return;
        }
        if (pool->config->copies > 1) {
            shelter_send(view, pool, part, SHELTER_FROM_FLUSH, route_to_copies);
            return;
        }
    }
    route_to_owner(view, pool, part);
}
