#include "monitor/monitors.h"

#include "monitor/monitor.h"

static const micros RETRY_INTERVAL = SECOND;

struct monitors {
    struct topology *topology;
    struct task wakeup;
    struct event *retry;      /* after a lack of memory */
    uint64_t serial;          /* of the generation whose backends all have a monitor */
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
    if (!entry->pointer && !(entry->pointer = monitor_new(monitors->topology, backend))) {
        keymap_remove(&monitors->by_backend, entry);
        return false;
    }
    keymap_move_to_end(&monitors->by_backend, entry);
    return true;
}

/*
 * The monitors that are kept gather at the end of the list, so those before them are of backends that have
 * gone.
 */
static void follow_generation(struct monitors *monitors, const struct generation *generation)
{
    size_t wanted = 0, kept = 0;
    for (const struct pool *pool = generation->pools;
         pool < generation->pools + generation->config->pool_count; pool++) {
        wanted += pool->backend_count;
        for (size_t i = 0; i < pool->backend_count; i++)
            kept += keep_monitor(monitors, pool->backends[i].backend);
    }
    while (monitors->by_backend.count > kept)
        remove_monitor(monitors, TAILQ_FIRST(&monitors->by_backend.entries));
    if (kept == wanted)
        monitors->serial = generation->serial;
    else
        timer_start(monitors->retry, RETRY_INTERVAL);
}

static void on_wakeup(struct task *task)
{
    struct monitors *monitors = CONTAINER_OF(task, struct monitors, wakeup);
    if (monitors->serial != monitors->topology->current_serial)
        follow_generation(monitors, monitors->topology->current);
    struct keymap_entry *entry;
    TAILQ_FOREACH(entry, &monitors->by_backend.entries, order)
        monitor_advance(entry->pointer);
}

static void on_retry(evutil_socket_t fd, short what, void *argument)
{
    struct monitors *monitors = argument;
    on_wakeup(&monitors->wakeup);
}

struct monitors *monitors_start(struct topology *topology)
{
    struct runtime_thread *thread = &topology->runtime->threads[MAIN_THREAD];
    struct monitors *monitors = malloc(sizeof *monitors);
    struct event *retry = monitors ? evtimer_new(thread->loop->base, on_retry, monitors) : NULL;
    if (!retry) {
        free(monitors);
        return NULL;
    }
    *monitors = (struct monitors){ topology, .wakeup.run = on_wakeup, .retry = retry };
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
    event_free(monitors->retry);
    free(monitors);
}
