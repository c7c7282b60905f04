#include "route/stand_in.h"

#include "fleet/fleet.h"
#include "link/link.h"
#include "route/errand.h"
#include "route/guard.h"

struct lent_write {
    struct errand errand;
    struct part *original;
    const struct view *view;
    const struct pool *pool;
    struct backend *stand_in;
};

static void on_write_end(struct part *part, const struct outcome *outcome)
{
    struct lent_write *write = ERRAND_END(part, struct lent_write, errand);
    const struct generation *generation = write->view->generation;
    struct part *original = write->original;
    loans_add(write->pool, original->command->key, write->stand_in);
    /* After a reload, this generation can no longer tell whether the stand-in still serves the key. */
    if (generation->serial != generation->fleet->current_serial)
        journal_add(write->stand_in, original->command->key);
    heap_give(write, sizeof *write);
    part_end(original, outcome);
}

static void send_write(struct view *view, const struct pool *pool, struct backend *stand_in,
                       struct part *part)
{
    struct lent_write *write = heap_take(sizeof *write);
    if (!write) {
        link_refuse(stand_in, part, FAILURE_RESOURCES);
        return;
    }
    *write = (struct lent_write){ .original = part, .view = view, .pool = pool, .stand_in = stand_in };
    micros seconds = MIN(MAX(pool->config->failover_ttl / SECOND, 1), (micros)RELATIVE_EXPIRY_MAX);
    compose_short_lived(&write->errand.command, part->command, (int32_t)seconds);
    guard_send(view, pool, stand_in, errand_part(&write->errand, on_write_end));
}

void stand_in_send(struct view *view, const struct pool *pool, struct backend *backend, struct part *part)
{
    const struct command *command = part->command;
    if (!backend) {
        part_fail(part, FAILURE_DOWN);
        return;
    }
    bool is_owner = backend == layout_owner(pool->layout, command->key); /* it has just come up */
    counter_add(&route_counters(view, pool)->failover_requests, !is_owner);
    if (command->writes && !is_owner)
        send_write(view, pool, backend, part);
    else
        guard_send(view, pool, backend, part);
}

void route_to_stand_in(struct view *view, const struct pool *pool, struct part *part)
{
    const struct command *command = part->command;
    enum skipping skipping = command->writes ? SKIP_AND_JOURNAL : SKIP_QUIETLY;
    stand_in_send(view, pool, pool_find_server(pool, command->key, skipping), part);
}
