#include "monitor/coordination/coordinators.h"

#include "monitor/coordination/coordinator.h"

static const micros RETRY_INTERVAL = 100 * MILLISECOND; /* after a lack of memory */

struct coordinators {
    struct directory directory;
    struct loop *loop;
    struct generation *followed; /* held, for the coordinators' pools; NULL before the first */
    bool is_complete;            /* there was memory for all that it needs */
    struct keymap by_pool;       /* by id */
    struct task take_hints, check_drained;
    struct event *retry, *deadline;
    bool is_draining, is_aborted;
};

static void for_each(struct coordinators *coordinators, void (*act)(struct coordinator *coordinator))
{
    struct keymap_entry *entry;
    TAILQ_FOREACH(entry, &coordinators->by_pool.entries, order)
        act(entry->pointer);
}

static void close_first(struct coordinators *coordinators)
{
    struct keymap_entry *entry = TAILQ_FIRST(&coordinators->by_pool.entries);
    coordinator_close(entry->pointer);
    keymap_remove(&coordinators->by_pool, entry);
}

/*
 * A pool that was removed and added again between two calls has a new state, and so gets a new coordinator.
 */
static struct coordinator *find_or_add(struct coordinators *coordinators, const struct pool *pool)
{
    uint64_t id = record_pool_id(pool->config->name);
    struct keymap_entry *entry = keymap_add(&coordinators->by_pool, SLICE_OF_OBJECT(id));
    if (!entry)
        return NULL;
    if (entry->pointer &&
        generation_find_pool(coordinators->followed, pool->config->name)->state != pool->state) {
        coordinator_close(entry->pointer);
        entry->pointer = NULL;
    }
    if (!entry->pointer)
        entry->pointer = coordinator_new(&coordinators->directory, pool);
    struct coordinator *coordinator = entry->pointer;
    if (coordinator)
        keymap_move_to_end(&coordinators->by_pool, entry);
    else
        keymap_remove(&coordinators->by_pool, entry);
    return coordinator;
}

void coordinators_follow(struct coordinators *coordinators)
{
    struct topology *topology = coordinators->directory.topology;
    if (coordinators->followed == topology->current && coordinators->is_complete)
        return;
    struct generation *generation = topology_hold_current(topology);
    size_t kept = 0;
    coordinators->is_complete = true;
    for (const struct pool *pool = generation->pools;
         pool < generation->pools + generation->config->pool_count; pool++) {
        struct coordinator *coordinator = pool->config->coordinate ? find_or_add(coordinators, pool) : NULL;
        kept += coordinator != NULL;
        if (pool->config->coordinate && !(coordinator && coordinator_follow(coordinator, pool)))
            coordinators->is_complete = false;
    }
    while (coordinators->by_pool.count > kept)
        close_first(coordinators);
    if (coordinators->followed)
        generation_release(coordinators->followed);
    coordinators->followed = generation;
    topology->coordinated_serial = generation->serial;
    runtime_wake_routing_threads(topology->runtime);
    if (!coordinators->is_complete && !timer_start(coordinators->retry, RETRY_INTERVAL))
        event_active(coordinators->retry, EV_TIMEOUT, 0);
}

static void on_retry(evutil_socket_t fd, short what, void *coordinators)
{
    coordinators_follow(coordinators);
}

static struct coordinator *coordinator_for(const struct coordinators *coordinators,
                                           const struct queued_hint *hint)
{
    const struct keymap_entry *entry = keymap_find(&coordinators->by_pool, SLICE_OF_OBJECT(hint->pool));
    return entry ? entry->pointer : directory_find(&coordinators->directory, hint->target);
}

/* A hint that finds no coordinator is for a backend that has left, or whose pool has stopped coordinating. */
static void on_hints(struct task *task)
{
    struct coordinators *coordinators = CONTAINER_OF(task, struct coordinators, take_hints);
    struct hint_list hints = STAILQ_HEAD_INITIALIZER(hints);
    hint_queue_take(&coordinators->directory.topology->hints, &hints);
    coordinators_follow(coordinators);
    for (struct queued_hint *hint; (hint = STAILQ_FIRST(&hints));) {
        STAILQ_REMOVE_HEAD(&hints, next);
        struct coordinator *coordinator = coordinator_for(coordinators, hint);
        if (coordinators->is_aborted)
            queued_hint_end_wait(hint);
        if (coordinator)
            coordinator_add_hint(coordinator, hint);
        else
            queued_hint_free(hint);
    }
}

static void on_check_drained(struct task *task)
{
    struct coordinators *coordinators = CONTAINER_OF(task, struct coordinators, check_drained);
    const struct keymap_entry *entry;
    TAILQ_FOREACH(entry, &coordinators->by_pool.entries, order) {
        if (!coordinators->is_aborted && !coordinator_is_idle(entry->pointer))
            return;
    }
    loop_stop(coordinators->loop);
}

static void on_deadline(evutil_socket_t fd, short what, void *coordinators)
{
    coordinators_abort(coordinators);
}

void coordinators_drain(struct coordinators *coordinators)
{
    if (coordinators->is_draining)
        return;
    coordinators->is_draining = true;
    on_hints(&coordinators->take_hints);
    for_each(coordinators, coordinator_drain);
    micros longest = 0;
    const struct config *config = coordinators->followed->config;
    for (size_t i = 0; i < config->pool_count; i++)
        longest = MAX(longest, config->pools[i].timeout);
    coordinators->is_aborted |= !timer_start(coordinators->deadline, longest);
    loop_defer(coordinators->loop, &coordinators->check_drained);
}

void coordinators_abort(struct coordinators *coordinators)
{
    coordinators->is_aborted = true;
    for_each(coordinators, coordinator_end_waits);
    if (coordinators->is_draining)
        loop_defer(coordinators->loop, &coordinators->check_drained);
}

struct coordinators *coordinators_new(struct topology *topology)
{
    struct coordinators *coordinators = malloc(sizeof *coordinators);
    if (!coordinators)
        return NULL;
    struct loop *loop = runtime_main_loop(topology->runtime);
    *coordinators = (struct coordinators){ { topology, .on_change = &coordinators->check_drained },
                                           loop,
                                           .take_hints.run = on_hints,
                                           .check_drained.run = on_check_drained,
                                           .retry = evtimer_new(loop->base, on_retry, coordinators),
                                           .deadline = evtimer_new(loop->base, on_deadline, coordinators) };
    keymap_init(&coordinators->directory.witnesses);
    keymap_init(&coordinators->by_pool);
    topology->hints.on_news = &coordinators->take_hints;
    if (coordinators->retry && coordinators->deadline)
        return coordinators;
    coordinators_free(coordinators);
    return NULL;
}

void coordinators_free(struct coordinators *coordinators)
{
    if (!coordinators)
        return;
    coordinators->directory.topology->hints.on_news = NULL;
    while (coordinators->by_pool.count)
        close_first(coordinators);
    loop_cancel_posted(coordinators->loop, &coordinators->take_hints);
    loop_cancel(coordinators->loop, &coordinators->check_drained);
    if (coordinators->followed)
        generation_release(coordinators->followed);
    if (coordinators->retry)
        event_free(coordinators->retry);
    if (coordinators->deadline)
        event_free(coordinators->deadline);
    free(coordinators);
}
