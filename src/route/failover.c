#include "route/failover.h"

#include "link/link.h"
#include "link/subrequest.h"
#include "route/dispatch.h"
#include "route/leftover_check.h"
#include "topology/stand_in.h"

struct failover_write {
    struct subrequest subrequest; /* the original command, with its expiry cut to failover_ttl */
    struct request *original;
    struct route route;
    struct backend *stand_in;
};

static void on_write_end(struct subrequest *subrequest, const struct outcome *outcome)
{
    struct failover_write *write = CONTAINER_OF(subrequest, struct failover_write, subrequest);
    struct request *original = write->original;
    stand_in_note_write(write->route.pool, original->command->key, write->stand_in);
    /* After a reload, this generation can no longer tell whether the stand-in still serves the key. */
    if (generation_ref_is_outdated(write->route.ref))
        backend_journal_exempt_key(write->stand_in, original->command->key);
    heap_free(write, sizeof *write);
    request_end(original, outcome);
}

static void send_write(const struct route *route, struct backend *stand_in, struct request *request)
{
    struct failover_write *write = heap_alloc(sizeof *write);
    if (!write) {
        link_journal_and_fail(stand_in, request, FAILURE_RESOURCES);
        return;
    }
    *write = (struct failover_write){ .original = request, .route = *route, .stand_in = stand_in };
    if (route->stand_in_used)
        *route->stand_in_used = stand_in;
    micros seconds = MIN(MAX(route->pool->config->failover_ttl / SECOND, 1), (micros)RELATIVE_EXPIRY_MAX);
    compose_short_lived(&write->subrequest.command, request->command, (int32_t)seconds);
    if (backend_is_remote(stand_in))
        dispatch_count_remote(route->ref, route->pool, request->command);
    dispatch_to(route, stand_in, subrequest_prepare(&write->subrequest, on_write_end));
}

static void send_to_stand_in(const struct route *route, struct backend *stand_in, struct request *request)
{
    if (request->command->writes)
        send_write(route, stand_in, request);
    else
        dispatch_to(route, stand_in, request);
}

void failover_send(const struct route *route, struct backend *backend, struct request *request)
{
    const struct command *command = request->command;
    if (!backend) {
        request_fail(request, FAILURE_DOWN);
        return;
    }
    bool is_owner = backend == layout_owner(route->pool->layout, command->key); /* it has just come up */
    counter_add(&route_counters(route)->failover_requests, !is_owner);
    if (is_owner)
        dispatch_to(route, backend, request);
    else
        leftover_check(route, backend, request, send_to_stand_in);
}

static void handle(const struct route *route, struct request *request)
{
    const struct command *command = request->command;
    struct route rest = *route;
    rest.owner = route_owner(route, command->key);
    if (backend_is_up(rest.owner) || route->avoids_stand_ins) {
        route_next(&rest, request);
        return;
    }
    enum skip_mode mode = command->writes ? SKIP_AND_JOURNAL : SKIP_QUIETLY;
    failover_send(route, owner_or_stand_in(route->pool, command->key, mode), request);
}

static bool applies(const struct pool *pool)
{
    return pool->config->failover != FAILOVER_NONE;
}

const struct stage FAILOVER_STAGE = { .applies = applies, .handle = handle, .only_if_owner_is_down = true };
