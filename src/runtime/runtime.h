/*
 * What all threads of the process share: their event loops, the way to wake each, and the process's totals.
 */
#pragma once

#include <stdatomic.h>

#include "net/loop.h"

/*
 * A thread's index is its loop's. The sweeper has no clients, but routes requests as a worker does. So
 * whatever waits for the requests of all threads counts from FIRST_ROUTING_THREAD.
 */
enum { MAIN_THREAD = 0, SWEEPER_THREAD, FIRST_WORKER, FIRST_ROUTING_THREAD = SWEEPER_THREAD };

struct runtime_thread {
    struct loop *loop;
    struct task *wakeup; /* posted to have the thread look at shared state again; NULL while it has none */

    /* A worker's part in enforcing max_memory. */
    atomic_size_t memory;       /* the bytes that it had in use at its last report */
    _Atomic uint64_t shed_rank; /* at least 1 while it knows memory to be short, and else 0 */
} OWN_CACHE_LINE;

struct runtime {
    unsigned thread_count;
    micros started;
    atomic_uint reload_failures;
    atomic_bool last_reload_failed;
    atomic_uint connections;
    atomic_uint max_connections; /* as lowered to fit the descriptor limit */
    struct runtime_thread threads[];
};

/* Makes a loop for each thread, and starts no thread. Returns NULL, with errno set, on failure. */
struct runtime *runtime_new(unsigned workers);

/* Runs the tasks that are waiting, until none is left. No loop may be running. */
void runtime_finish_tasks(struct runtime *runtime);

/* The same, and then frees it. */
void runtime_free(struct runtime *runtime);

static inline struct loop *runtime_main_loop(const struct runtime *runtime)
{
    return runtime->threads[MAIN_THREAD].loop;
}

static inline unsigned runtime_worker_count(const struct runtime *runtime)
{
    return runtime->thread_count - FIRST_WORKER;
}

/* Each posts the `wakeup` task of one thread, or of all that route requests. From any thread. */
void runtime_wake(struct runtime *runtime, unsigned thread);
void runtime_wake_routing_threads(struct runtime *runtime);

/* The main thread's `wakeup` belongs to the monitors, which probe and repair backends. */
static inline void runtime_wake_monitors(struct runtime *runtime)
{
    runtime_wake(runtime, MAIN_THREAD);
}

/* The bytes of all buffered requests and replies, as the threads last reported them. */
size_t runtime_memory(const struct runtime *runtime);
