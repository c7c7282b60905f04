/* Every change of a backend between up and down passes through here. */
#pragma once

#include "fleet/backend.h"

/* Counts a failed connection, from any thread, and marks the backend down at its failure_limit. */
void health_note_failure(struct backend *backend, const char *reason);

/* Only a reply ends a run of failures. */
static inline void health_note_reply(struct backend *backend)
{
    /* Writing only when it changes keeps the cache line shared. */
    if (atomic_load_explicit(&backend->failures_in_a_row, memory_order_relaxed))
        backend->failures_in_a_row = 0;
}

/* Marks a down backend up, and takes its keys back from their stand-ins. On the main thread. */
void health_rejoin(struct backend *backend);
