/* What a pool's discovery, in monitor/discovery/, lets the rest of the process know. */
#pragma once

#include <pthread.h>

#include "config/lookup.h"

/* How its lookups have gone. */
struct discovery_report {
    uint64_t lookups, failures;         /* that have ended; those of them without a usable answer */
    enum lookup_outcome outcome;        /* of the last */
    time_t answered_at;                 /* the Unix time of the last usable answer, or 0 */
    char problem[sizeof(struct error)]; /* why the last was of no use, or empty */
};

struct discovery_state {
    /* For the main thread alone. */
    struct discovery *discovery; /* opaque here; NULL without `discover` */
    struct layout *empty_layout; /* held from its first members on; see missed_writes_are_left */
    micros awaited_until;        /* new clients wait for its first members until then */
    bool is_pending;             /* its membership is newer than the current generation's */

    pthread_mutex_t lock; /* for the report */
    struct discovery_report report;
};

/* From any thread. */
static inline struct discovery_report discovery_report_of(struct discovery_state *state)
{
    pthread_mutex_lock(&state->lock);
    struct discovery_report report = state->report;
    pthread_mutex_unlock(&state->lock);
    return report;
}
