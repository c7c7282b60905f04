#include "route/dispatch.h"

#include "link/link.h"
#include "link/subrequest.h"
#include "route/stripe_hash.h"

/* One key always takes the same link, so a get cannot overtake its own set. */
static unsigned slot_for(const struct pool *pool, struct slice key)
{
    unsigned connections = pool->config->connections;
    return connections == 1 ? 0 : spread(key) % connections;
}

/* It has its own copy of the key, since the request that follows it may end first. */
struct deletion {
    struct errand errand;
    char key[KEY_MAX];
};

static void on_deleted(struct request *request, const struct outcome *outcome)
{
    heap_free(ERRAND_END(request, struct deletion, errand), sizeof(struct deletion));
}

/* The journal keeps the key all the same: only the monitor knows when no earlier write can still land. */
static void send_after_delete(struct loop *loop, struct backend *backend, unsigned slot,
                              struct request *request)
{
    struct slice key = request->command->key;
    struct deletion *deletion = heap_alloc(sizeof *deletion);
    if (deletion) {
        key.data = memcpy(deletion->key, key.data, key.size);
        compose_delete(&deletion->errand.command, key);
    }
    if (deletion && command_is_complete(&deletion->errand.command)) {
        link_send(loop, backend, link_slot(request->command, slot),
                  errand_request(&deletion->errand, on_deleted));
        link_send(loop, backend, slot, request);
        return;
    }
    if (deletion)
        heap_free(deletion, sizeof *deletion);
    link_refuse(backend, request, FAILURE_RESOURCES);
}

OUT_OF_LINE static void send_with_care(struct generation_ref *ref, const struct pool *pool,
                                       struct backend *backend, struct request *request)
{
    const struct command *command = request->command;
    unsigned status = backend_status(backend), slot = slot_for(pool, command->key);
    if (status & BACKEND_DOWN)
        link_refuse(backend, request, FAILURE_DOWN);
    else if (!(status & BACKEND_JOURNALED) || !journal_contains(backend, command->key))
        link_send(ref->loop, backend, slot, request);
    else if (command->writes)
        send_after_delete(ref->loop, backend, slot, request);
    else
        request_miss(request);
}

void guard_send(struct generation_ref *ref, const struct pool *pool, struct backend *backend,
                struct request *request)
{
    if (backend_status(backend) & (BACKEND_DOWN | BACKEND_JOURNALED) || pool->config->connections > 1)
        send_with_care(ref, pool, backend, request);
    else
        link_send(ref->loop, backend, 0, request);
}

static void journal_at_holders(const struct layout *layout, struct slice key)
{
    struct backend *holders[COPIES_MAX];
    for (size_t i = layout_owners(layout, key, holders); i-- > 0;)
        journal_add(holders[i], key);
}

static void journal_everywhere(const struct pool *pool, struct slice key)
{
    journal_at_holders(pool->layout, key);
    for (size_t i = 0; i < pool->earlier_count; i++)
        journal_at_holders(pool->earlier[i].layout, key);
    struct backend *server = pool_find_server(pool, key, SKIP_AND_JOURNAL);
    if (server)
        journal_add(server, key);
}

void guard_refuse(const struct pool *pool, struct request *request)
{
    if (request->command->writes)
        journal_everywhere(pool, request->command->key);
    request_fail(request, FAILURE_RESOURCES);
}
