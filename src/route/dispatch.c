#include "route/dispatch.h"

#include "link/link.h"
#include "link/subrequest.h"
#include "route/background.h"
#include "route/stripe_hash.h"
#include "route/trace.h"
#include "topology/holders.h"
#include "topology/stand_in.h"

/* One key always takes the same link, so a get cannot overtake its own set. */
static unsigned link_index_of_key(const struct pool *pool, struct slice key)
{
    unsigned connections = pool->config->connections;
    return connections == 1 ? 0 : stripe_hash(key) % connections;
}

/*
 * A write such as incr must not build on a value that may be old, so a delete goes just ahead of it. The key
 * stays journaled all the same: only the monitor knows when no earlier write can still land.
 */
static void send_after_delete(struct generation_ref *ref, const struct pool *pool, struct backend *backend,
                              unsigned index, struct request *request)
{
    struct background_request *deletion = background_request_new(ref, pool, request->command->key);
    if (deletion)
        compose_delete(&deletion->subrequest.command, deletion->key);
    if (!deletion || !command_is_complete(&deletion->subrequest.command)) {
        background_request_free(deletion);
        link_journal_and_fail(backend, request, FAILURE_RESOURCES);
        return;
    }
    link_send(ref->loop, backend, link_index_for(request->command, index),
              background_request_prepare(deletion, NULL, NULL));
    link_send(ref->loop, backend, index, request);
}

void dispatch_count_remote(struct generation_ref *ref, const struct pool *pool, const struct command *command)
{
    bool is_clients_read = command->isolation && verb_is_lookup(command->verb);
    counter_add(&pool->state->counters[ref->loop->index].remote_reads, is_clients_read);
}

/* A stage that makes subrequests counts their read itself, once. */
static void send_to_live(struct generation_ref *ref, const struct pool *pool, struct backend *backend,
                         unsigned index, struct request *request)
{
    if (backend_is_remote(backend) && !request_is_subrequest(request))
        dispatch_count_remote(ref, pool, request->command);
    link_send(ref->loop, backend, index, request);
}

OUT_OF_LINE static void dispatch_slowly(struct generation_ref *ref, const struct pool *pool,
                                        struct backend *backend, struct request *request)
{
    const struct command *command = request->command;
    unsigned status = backend_status(backend), index = link_index_of_key(pool, command->key);
    if (status & BACKEND_DOWN)
        link_journal_and_fail(backend, request, FAILURE_DOWN);
    else if (!(status & BACKEND_JOURNALED) || !journal_contains(&backend->journal, command->key))
        send_to_live(ref, pool, backend, index, request);
    else if (command->writes)
        send_after_delete(ref, pool, backend, index, request);
    else
        request_miss(request);
}

void dispatch_untraced(struct generation_ref *ref, const struct pool *pool, struct backend *backend,
                       struct request *request)
{
    unsigned status = backend_status(backend);
    if (!(status & (BACKEND_DOWN | BACKEND_JOURNALED | BACKEND_REMOTE)) && pool->config->connections == 1)
        link_send(ref->loop, backend, 0, request);
    else if (!(status & (BACKEND_DOWN | BACKEND_JOURNALED)) && pool->config->connections == 1)
        send_to_live(ref, pool, backend, 0, request);
    else
        dispatch_slowly(ref, pool, backend, request);
}

OUT_OF_LINE static void send_by_key(struct generation_ref *ref, const struct pool *pool,
                                    struct backend *backend, struct request *request)
{
    link_send(ref->loop, backend, link_index_of_key(pool, request->command->key), request);
}

void dispatch_checked(struct generation_ref *ref, const struct pool *pool, struct backend *backend,
                      struct request *request)
{
    if (pool->config->connections == 1)
        link_send(ref->loop, backend, 0, request);
    else
        send_by_key(ref, pool, backend, request);
}

void dispatch_to(const struct route *route, struct backend *backend, struct request *request)
{
    if (route->trace)
        trace_dispatch(route->trace, backend, request->command);
    dispatch_untraced(route->ref, route->pool, backend, request);
}

static void journal_everywhere(const struct pool *pool, struct slice key)
{
    struct holders holders;
    holders_find(&holders, pool, key);
    for (size_t i = 0; i < holders.count; i++)
        backend_journal_key(holders.at[i], key);
    struct backend *backend = owner_or_stand_in(pool, key, SKIP_AND_JOURNAL);
    if (backend)
        backend_journal_key(backend, key);
}

void dispatch_fail(const struct pool *pool, struct request *request, enum failure failure)
{
    if (request->command->writes)
        journal_everywhere(pool, request->command->key);
    request_fail(request, failure);
}

static void handle(const struct route *route, struct request *request)
{
    dispatch_to(route, route_owner(route, request->command->key), request);
}

const struct stage DISPATCH_STAGE = { .handle = handle };
