/* The tracers that follow one worker's requests for one pool. Each has a tap here; see report/tracer.c. */
#pragma once

#include <pthread.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <sys/queue.h>

struct taps {
    atomic_uint count;
    pthread_mutex_t lock; /* for the list and all that is in it. Nothing else is locked while it is held */
    LIST_HEAD(, tap) list;
};

static inline bool taps_exist(const struct taps *taps)
{
    return atomic_load_explicit(&taps->count, memory_order_relaxed) > 0;
}
