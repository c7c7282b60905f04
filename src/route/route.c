#include "route/route.h"

#include "route/barrier.h"
#include "route/copies.h"
#include "route/dispatch.h"
#include "route/failover.h"
#include "route/warmup.h"

static bool is_up(size_t member, const void *context)
{
    const struct layout *layout = context;
    return backend_is_up(layout->backends[member]);
}

/* With `random` no key has an owner to wait for, so any backend that is up will do. */
OUT_OF_LINE static void route_past_down_owner(struct generation_ref *ref, const struct pool *pool,
                                              struct backend *owner, struct request *request)
{
    const struct layout *layout = pool->layout;
    if (pool->config->failover != FAILOVER_NONE) {
        route_to_stand_in(ref, pool, request);
        return;
    }
    bool is_random = pool->config->placement.kind == PLACEMENT_RANDOM;
    size_t other =
        is_random ? placement_first(layout->placement, request->command->key, is_up, layout) : NO_MEMBER;
    guard_send(ref, pool, other == NO_MEMBER ? owner : layout->backends[other], request);
}

static void send_to_owner(struct generation_ref *ref, const struct pool *pool, struct backend *owner,
                          struct request *request)
{
    if (backend_is_up(owner))
        guard_send(ref, pool, owner, request);
    else
        route_past_down_owner(ref, pool, owner, request);
}

static void route_to_owner(struct generation_ref *ref, const struct pool *pool, struct request *request)
{
    send_to_owner(ref, pool, layout_owner(pool->layout, request->command->key), request);
}

void route_to_holders(struct generation_ref *ref, const struct pool *pool, struct request *request)
{
    if (pool->config->copies > 1)
        route_to_copies(ref, pool, request);
    else
        route_to_owner(ref, pool, request);
}

static void route_with_options(struct generation_ref *ref, const struct pool *pool, struct request *request)
{
    if (warmup_applies(pool, request->command->key))
        shelter_send(ref, pool, request, SHELTER_FROM_BOTH, route_through_warmup);
    else if (pool->config->copies > 1)
        shelter_send(ref, pool, request, pool->awaits_older ? SHELTER_FROM_BOTH : SHELTER_FROM_FLUSH,
                     route_to_copies);
    else if (pool->awaits_older && !ref->is_sole)
        shelter_send(ref, pool, request, SHELTER_FROM_OLD_GENERATIONS, route_to_owner);
    else
        route_to_owner(ref, pool, request);
}

void route_send(struct generation_ref *ref, const struct pool *pool, struct request *request)
{
    if (pool->is_plain)
        route_to_owner(ref, pool, request);
    else
        route_with_options(ref, route_find_pool(ref, pool, request->command->key), request);
}

void route_send_each(struct generation_ref *ref, const struct pool *pool, struct request *const *requests,
                     const struct slice *keys, size_t count)
{
    if (!pool->is_plain) {
        for (size_t i = 0; i < count; i++)
            route_send(ref, pool, requests[i]);
        return;
    }
    size_t owners[ROUTE_BATCH_MAX];
    placement_owner_of_each(pool->layout->placement, keys, count, owners);
    for (size_t i = 0; i < count; i++)
        send_to_owner(ref, pool, pool->layout->backends[owners[i]], requests[i]);
}
