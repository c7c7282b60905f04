#include "route/guard.h"

#include "link/link.h"
#include "route/errand.h"
#include "route/spread.h"

/* One key always takes the same link, so a get cannot overtake its own set. */
static unsigned slot_for(const struct pool *pool, struct slice key)
{
    unsigned connections = pool->config->connections;
    return connections == 1 ? 0 : spread(key) % connections;
}

static void on_deleted(struct part *part, const struct outcome *outcome)
{
    heap_give(errand_end(part), sizeof(struct errand));
}

/* The journal keeps the key all the same: only the monitor knows when no earlier write can still land. */
static void send_after_delete(struct loop *loop, struct backend *backend, unsigned slot, struct part *part)
{
    /* The errand borrows the part's key, so it is sent only if the part can follow it. */
    struct errand *errand = command_is_whole(part->command) ? heap_take(sizeof *errand) : NULL;
    if (errand)
        compose_delete(&errand->command, part->command->key);
    if (errand && command_is_whole(&errand->command)) {
        link_send(loop, backend, slot, errand_part(errand, on_deleted));
        link_send(loop, backend, slot, part);
        return;
    }
    if (errand)
        heap_give(errand, sizeof *errand);
    link_refuse(backend, part, FAILURE_RESOURCES);
}

OUT_OF_LINE static void send_with_care(struct view *view, const struct pool *pool, struct backend *backend,
                                       struct part *part)
{
    const struct command *command = part->command;
    unsigned status = backend_status(backend), slot = slot_for(pool, command->key);
    if (status & BACKEND_DOWN)
        link_refuse(backend, part, FAILURE_DOWN);
    else if (!(status & BACKEND_JOURNALED) || !journal_holds(backend, command->key))
        link_send(view->loop, backend, slot, part);
    else if (command->writes)
        send_after_delete(view->loop, backend, slot, part);
    else
        part_miss(part);
}

void guard_send(struct view *view, const struct pool *pool, struct backend *backend, struct part *part)
{
    if (backend_status(backend) & (BACKEND_DOWN | BACKEND_JOURNALED) || pool->config->connections > 1)
        send_with_care(view, pool, backend, part);
    else
        link_send(view->loop, backend, 0, part);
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

void guard_refuse(const struct pool *pool, struct part *part)
{
    if (part->command->writes)
        journal_everywhere(pool, part->command->key);
    part_fail(part, FAILURE_RESOURCES);
}
