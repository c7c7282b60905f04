#include "monitor/sweep/sweeper.h"

#include <errno.h>

#include "monitor/sweep/sweep.h"
#include "route/route.h"

static const micros RETRY_INTERVAL = SECOND; /* after a lack of memory */

struct sweeper {
    struct loop *loop;
    struct generation_refs generations;
    struct keymap sweeps; /* from a pool's state to its sweep */
    struct event *retry;

    /* Other threads touch these. */
    struct task wakeup, drain, abort;
    struct task *on_stopped;
    atomic_bool has_stopped;
    pthread_t id;
    bool is_started;
};

static struct runtime *runtime_of(const struct sweeper *sweeper)
{
    return sweeper->generations.topology->runtime;
}

/* Gives the pool a sweep if it has none, and moves that to the end of the list. False if memory runs out. */
static bool keep_sweep(struct sweeper *sweeper, const struct pool *pool)
{
    struct generation_ref *ref = sweeper->generations.current;
    struct keymap_entry *entry = keymap_add(&sweeper->sweeps, SLICE_OF_OBJECT(pool->state));
    if (entry && !entry->pointer)
        entry->pointer = sweep_new(ref, pool);
    if (!entry || !entry->pointer) {
        if (entry)
            keymap_remove(&sweeper->sweeps, entry);
        return false;
    }
    keymap_move_to_end(&sweeper->sweeps, entry);
    sweep_follow(entry->pointer, ref, pool);
    return true;
}

/* A pool that has turned `sweep` off keeps its sweep, which then only closes its links. */
static size_t keep_sweeps(struct sweeper *sweeper)
{
    const struct generation *generation = sweeper->generations.current->generation;
    size_t kept = 0;
    for (const struct pool *pool = generation->pools;
         pool < generation->pools + generation->config->pool_count; pool++) {
        if (!pool->config->sweep && !keymap_find(&sweeper->sweeps, SLICE_OF_OBJECT(pool->state)))
            continue;
        if (keep_sweep(sweeper, pool))
            kept++;
        else
            timer_start(sweeper->retry, RETRY_INTERVAL);
    }
    return kept;
}

static void follow_generation(struct sweeper *sweeper)
{
    struct generation_refs *generations = &sweeper->generations;
    generation_refs_update(generations);
    size_t kept = generations->is_stopping ? 0 : keep_sweeps(sweeper);
    while (sweeper->sweeps.count > kept) {
        struct keymap_entry *entry = TAILQ_FIRST(&sweeper->sweeps.entries);
        sweep_free(entry->pointer);
        keymap_remove(&sweeper->sweeps, entry);
    }
    if (route_thread_has_drained(generations, &sweeper->wakeup))
        loop_stop(sweeper->loop);
}

static void on_wakeup(struct task *task)
{
    follow_generation(CONTAINER_OF(task, struct sweeper, wakeup));
}

static void on_retry(evutil_socket_t fd, short what, void *sweeper)
{
    follow_generation(sweeper);
}

static void on_drain(struct task *task)
{
    struct sweeper *sweeper = CONTAINER_OF(task, struct sweeper, drain);
    sweeper->generations.is_stopping = true;
    follow_generation(sweeper);
}

static void on_abort(struct task *task)
{
    struct sweeper *sweeper = CONTAINER_OF(task, struct sweeper, abort);
    route_abandon_all(&sweeper->generations);
}

static void *run(void *argument)
{
    struct sweeper *sweeper = argument;
    pthread_setname_np(pthread_self(), "chashd-sweeper");
    follow_generation(sweeper);
    loop_run(sweeper->loop);

    generation_refs_drop_all(&sweeper->generations);
    heap_trim();
    sweeper->has_stopped = true;
    loop_post(runtime_main_loop(runtime_of(sweeper)), sweeper->on_stopped);
    return NULL;
}

struct sweeper *sweeper_new(struct topology *topology, struct task *on_stopped)
{
    struct runtime_thread *thread = &topology->runtime->threads[SWEEPER_THREAD];
    struct sweeper *sweeper = malloc(sizeof *sweeper);
    struct event *retry = sweeper ? evtimer_new(thread->loop->base, on_retry, sweeper) : NULL;
    if (!retry) {
        free(sweeper);
        return NULL;
    }
    *sweeper = (struct sweeper){ .loop = thread->loop,
                                 .generations = { .topology = topology, .loop = thread->loop },
                                 .retry = retry,
                                 .wakeup.run = on_wakeup,
                                 .drain.run = on_drain,
                                 .abort.run = on_abort,
                                 .on_stopped = on_stopped };
    keymap_init(&sweeper->sweeps);
    thread->wakeup = &sweeper->wakeup;
    return sweeper;
}

bool sweeper_start(struct sweeper *sweeper)
{
    errno = pthread_create(&sweeper->id, NULL, run, sweeper);
    sweeper->is_started = errno == 0;
    return sweeper->is_started;
}

void sweeper_drain(struct sweeper *sweeper)
{
    loop_post(sweeper->loop, &sweeper->drain);
}

void sweeper_abort(struct sweeper *sweeper)
{
    loop_post(sweeper->loop, &sweeper->abort);
}

bool sweeper_has_stopped(const struct sweeper *sweeper)
{
    return sweeper->has_stopped;
}

void sweeper_free(struct sweeper *sweeper)
{
    if (!sweeper)
        return;
    if (sweeper->is_started)
        pthread_join(sweeper->id, NULL);
    runtime_of(sweeper)->threads[SWEEPER_THREAD].wakeup = NULL;
    loop_cancel_posted(sweeper->loop, &sweeper->wakeup);
    loop_cancel_posted(sweeper->loop, &sweeper->drain);
    loop_cancel_posted(sweeper->loop, &sweeper->abort);
    event_free(sweeper->retry);
    free(sweeper);
}
