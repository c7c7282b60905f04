/*
 * The root of what threads share: the current generation, each thread's loop, and the totals of the process.
 */
#pragma once

#include "topology/generation.h"

/* Workers have the indexes from 1 up. */
enum { MAIN_THREAD = 0 };

struct runtime_thread {
    struct runtime *runtime;
    struct loop *loop;

    /* A worker's views, from `oldest` through `newer` to `current`. See view.h. */
    struct generation_ref *oldest, *current;
    uint64_t current_serial;
    _Atomic uint64_t oldest_serial;

    struct task *wakeup;  /* posted when a generation is published or left behind, or memory is short */
    atomic_size_t memory; /* as of its last report */
    atomic_size_t largest_client; /* in bytes, at least 1, while it knows memory to be short; else 0 */
} OWN_CACHE_LINE;

struct runtime {
    _Atomic uint64_t current_serial;
    unsigned thread_count;

    pthread_mutex_t lock OWN_CACHE_LINE;
    struct generation *current; /* the main thread needs no lock to read it */
    uint64_t last_id;
    struct task *alarm; /* posted to the main thread when a backend needs a repair or a probe */

    micros started;
    atomic_uint reload_failures;
    atomic_uint connections;
    atomic_uint max_connections; /* as lowered to fit the descriptor limit */

    struct runtime_thread threads[];
};

/* Makes a loop for each thread. Returns NULL, with errno set, on failure. */
struct runtime *runtime_new(unsigned workers);

/* Every loop must have stopped. */
void runtime_free(struct runtime *runtime);

/* Makes `generation` current, and takes the reference to it. On the main thread. Cannot fail. */
void fleet_publish(struct runtime *runtime, struct generation *generation);

/* Returns the current generation, for the caller to release. */
struct generation *fleet_hold_current(struct runtime *runtime);

void runtime_wake_workers(struct runtime *runtime);
void runtime_wake_monitors(struct runtime *runtime);

/* The bytes of all buffered requests and replies, as the threads last reported them. */
size_t runtime_memory(const struct runtime *runtime);
