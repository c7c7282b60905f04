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

/* It has its own copy of the key, since the part that follows it may end first. */
struct deletion {
    struct errand errand;
    char key[KEY_MAX];
};

static void on_deleted(struct part *part, const struct outcome *outcome)
{
    heap_give(ERRAND_END(part, struct deletion, errand), sizeof(struct deletion));
}

/* The journal keeps the key all the same: only the monitor knows when no earlier write can still land. */
static void send_after_delete(struct loop *loop, struct backend *backend, unsigned slot, struct part *part)
{
    struct slice key = part->command->key;
    struct deletion *deletion = heap_take(sizeof *deletion);
    if (deletion) {
        key.data = memcpy(deletion->key, key.data, key.size);
        compose_delete(&deletion->errand.command, key);
    }
    if (deletion && command_is_whole(&deletion->errand.command)) {
        link_send(loop, backend, link_slot(part->command, slot), errand_part(&deletion->errand, on_deleted));
        link_send(loop, backend, slot, part);
        return;
    }
    if (deletion)
        heap_give(deletion, sizeof *deletion);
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
