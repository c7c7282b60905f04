#include "route/prefix.h"

#include "route/dispatch.h"

/* A request that counts as a user of the pool that keeps its key. */
struct routed {
    struct request request; /* goes on in the original's place */
    struct request *original;
    struct generation_ref *ref;
    struct pool_ref *pool_ref;
};

static void on_end(struct request *request, const struct outcome *outcome)
{
    struct routed *routed = CONTAINER_OF(request, struct routed, request);
    struct request *original = routed->original;
    pool_ref_release(routed->ref, routed->pool_ref);
    heap_free(routed, sizeof *routed);
    request_end(original, outcome);
}

static void handle(const struct route *route, struct request *request)
{
    const struct pool *target =
        generation_routed_pool(route->ref->generation, route->pool, request->command->key);
    struct routed *routed = heap_alloc(sizeof *routed);
    if (!routed) {
        dispatch_fail_no_memory(target, request);
        return;
    }
    *routed = (struct routed){ { .command = request->command, .on_end = on_end },
                               request,
                               route->ref,
                               pool_ref_hold(route->ref, target) };
    struct route rest = route_from(route->ref, target);
    rest.trace = route->trace;
    if (*rest.next == &PREFIX_STAGE)
        rest.next++; /* none of the target's own routes matches */
    route_next(&rest, &routed->request);
}

static bool applies(const struct pool *pool)
{
    return pool->config->route_count > 0;
}

const struct stage PREFIX_STAGE = { .applies = applies, .handle = handle };
