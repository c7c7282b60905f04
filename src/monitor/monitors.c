#include "monitor/monitors.h"

#include "monitor/monitor.h"

/*
 * A monitor connects when it starts, and closes its connection when it ends. Doing that for a thousand
 * backends at once would keep new clients waiting, so it is done in steps. That also spreads their later
 * probes.
 */
enum { CHANGES_PER_STEP = 16 };

static const micros STEP_INTERVAL = MILLISECOND;
static const micros RETRY_INTERVAL = SECOND; /* after a lack of memory */

/* How far the monitors have followed a generation. */
struct progress {
    uint64_t serial;
    size_t pool, backend; /* the next that may lack a monitor */
    size_t kept;          /* monitors of the backends before that one */
};

struct monitors {
    struct topology *topology;
    struct coordinators *coordinators;
    struct task wakeup;
    struct event *next_step;
    struct progress progress;
    struct keymap by_backend; /* from a backend's pointer to its monitor */
};

static void remove_monitor(struct monitors *monitors, struct keymap_entry *entry)
{
    monitor_free(entry->pointer);
    keymap_remove(&monitors->by_backend, entry);
}

/*
 * Gives the backend a monitor if it has none, and moves that to the end of the list. False if memory runs
 * out.
 */
static bool keep_monitor(struct monitors *monitors, struct backend *backend)
{
    struct keymap_entry *entry = keymap_add(&monitors->by_backend, SLICE_OF_OBJECT(backend));
    if (!entry)
        return false;
    keymap_move_to_end(&monitors->by_backend, entry);
    if (entry->pointer)
        return true;
    entry->pointer = monitor_new(monitors->topology, backend);
    if (!entry->pointer) {
        keymap_remove(&monitors->by_backend, entry);
        return false;
    }
    monitor_advance(entry->pointer);
    return true;
}

/* Returns the time until it should be called again, or 0 once every backend has a monitor. */
static micros add_some(struct monitors *monitors, const struct generation *generation)
{
    struct progress *progress = &monitors->progress;
    size_t most = monitors->by_backend.count + CHANGES_PER_STEP;
    for (; progress->pool < generation->config->pool_count; progress->pool++, progress->backend = 0) {
        const struct pool *pool = &generation->pools[progress->pool];
        for (; progress->backend < pool->backend_count; progress->backend++, progress->kept++) {
            if (monitors->by_backend.count == most)
                return STEP_INTERVAL;
            if (!keep_monitor(monitors, pool->backends[progress->backend].backend))
                return RETRY_INTERVAL;
        }
    }
    return 0;
}

/*
 * The monitors that are kept gather at the end of the list, so those before them are of backends that have
 * gone. Returns the time until it should be called again, or 0.
 */
static micros remove_some(struct monitors *monitors)
{
    for (size_t removed = 0; monitors->by_backend.count > monitors->progress.kept; removed++) {
        if (removed == CHANGES_PER_STEP)
            return STEP_INTERVAL;
        remove_monitor(monitors, TAILQ_FIRST(&monitors->by_backend.entries));
    }
    return 0;
}

static void follow_generation(struct monitors *monitors)
{
    const struct generation *generation = monitors->topology->current;
    if (monitors->progress.serial != generation->serial)
        monitors->progress = (struct progress){ .serial = generation->serial };
    micros delay = add_some(monitors, generation);
    if (!delay)
        delay = remove_some(monitors);
    if (delay && !timer_start(monitors->next_step, delay))
        event_active(monitors->next_step, EV_TIMEOUT, 0);
}

static void on_next_step(evutil_socket_t fd, short what, void *monitors)
{
    follow_generation(monitors);
}

static void on_wakeup(struct task *task)
{
    struct monitors *monitors = CONTAINER_OF(task, struct monitors, wakeup);
    coordinators_follow(monitors->coordinators);
    if (monitors->progress.serial != monitors->topology->current_serial)
        follow_generation(monitors);
    struct keymap_entry *entry;
    TAILQ_FOREACH(entry, &monitors->by_backend.entries, order)
        monitor_advance(entry->pointer);
}

struct monitors *monitors_start(struct topology *topology, struct coordinators *coordinators)
{
    struct runtime_thread *thread = &topology->runtime->threads[MAIN_THREAD];
    struct monitors *monitors = malloc(sizeof *monitors);
    struct event *next_step = monitors ? evtimer_new(thread->loop->base, on_next_step, monitors) : NULL;
    if (!next_step) {
        free(monitors);
        return NULL;
    }
    *monitors = (struct monitors){ topology, coordinators, .wakeup.run = on_wakeup, .next_step = next_step };
    keymap_init(&monitors->by_backend);
    thread->wakeup = &monitors->wakeup;
    return monitors;
}

void monitors_stop(struct monitors *monitors)
{
    if (!monitors)
        return;
    struct runtime_thread *thread = &monitors->topology->runtime->threads[MAIN_THREAD];
    thread->wakeup = NULL;
    loop_cancel_posted(thread->loop, &monitors->wakeup);
    while (monitors->by_backend.count)
        remove_monitor(monitors, TAILQ_FIRST(&monitors->by_backend.entries));
    event_free(monitors->next_step);
    free(monitors);
}
