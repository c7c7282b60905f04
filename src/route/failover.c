#include "route/failover.h"

#include "link/link.h"
#include "link/subrequest.h"
#include "route/dispatch.h"
#include "runtime/runtime.h"

struct lent_write {
    struct errand errand;
    struct request *original;
    const struct generation_ref *ref;
    const struct pool *pool;
    struct backend *stand_in;
};

static void on_write_end(struct request *request, const struct outcome *outcome)
{
    struct lent_write *write = ERRAND_END(request, struct lent_write, errand);
    const struct generation *generation = write->ref->generation;
    struct request *original = write->original;
    loans_add(write->pool, original->command->key, write->stand_in);
    /* After a reload, this generation can no longer tell whether the stand-in still serves the key. */
    if (generation->serial != generation->runtime->current_serial)
        journal_add(write->stand_in, original->command->key);
    heap_free(write, sizeof *write);
    request_end(original, outcome);
}

static void send_write(struct generation_ref *ref, const struct pool *pool, struct backend *stand_in,
                       struct request *request)
{
    struct lent_write *write = heap_alloc(sizeof *write);
    if (!write) {
        link_refuse(stand_in, request, FAILURE_RESOURCES);
        return;
    }
    *write = (struct lent_write){ .original = request, .ref = ref, .pool = pool, .stand_in = stand_in };
    micros seconds = MIN(MAX(pool->config->failover_ttl / SECOND, 1), (micros)RELATIVE_EXPIRY_MAX);
    compose_short_lived(&write->errand.command, request->command, (int32_t)seconds);
    guard_send(ref, pool, stand_in, errand_request(&write->errand, on_write_end));
}

void stand_in_send(struct generation_ref *ref, const struct pool *pool, struct backend *backend,
                   struct request *request)
{
    const struct command *command = request->command;
    if (!backend) {
        request_fail(request, FAILURE_DOWN);
        return;
    }
    bool is_owner = backend == layout_owner(pool->layout, command->key); /* it has just come up */
    counter_add(&route_counters(ref, pool)->failover_requests, !is_owner);
    if (command->writes && !is_owner)
        send_write(ref, pool, backend, request);
    else
        guard_send(ref, pool, backend, request);
}

void route_to_stand_in(struct generation_ref *ref, const struct pool *pool, struct request *request)
{
    const struct command *command = request->command;
    enum skipping skipping = command->writes ? SKIP_AND_JOURNAL : SKIP_QUIETLY;
    stand_in_send(ref, pool, pool_find_server(pool, command->key, skipping), request);
}
