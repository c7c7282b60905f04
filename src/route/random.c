#include "route/random.h"

static bool is_up(size_t member, const void *context)
{
    const struct layout *layout = context;
    return backend_is_up(layout->backends[member]);
}

static void handle(const struct route *route, struct request *request)
{
    const struct layout *layout = route->pool->layout;
    struct slice key = request->command->key;
    struct route rest = *route;
    rest.owner = route_owner(route, key);
    size_t other =
        backend_is_up(rest.owner) ? NO_MEMBER : placement_first(layout->placement, key, is_up, layout);
    if (other != NO_MEMBER)
        rest.owner = layout->backends[other];
    route_next(&rest, request);
}

static bool applies(const struct pool *pool)
{
    return pool->config->placement.kind == PLACEMENT_RANDOM && pool->config->failover == FAILOVER_NONE;
}

const struct stage RANDOM_STAGE = { .applies = applies, .handle = handle, .only_if_owner_is_down = true };
