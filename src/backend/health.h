/*
 * Whether a backend is up or down. Every change between the two passes through here: any thread marks it down
 * after `failure_limit` failures in a row, and only its monitor marks it up again.
 */
#pragma once

#include "backend/backend.h"

enum failure_place { ON_OPEN_CONNECTION, ON_NEW_CONNECTION };

/* Counts a failed connection, from any thread, and marks the backend down at its failure_limit. */
void health_note_failure(struct backend *backend, enum failure_place place, const char *reason);

/*
 * For a failure that may be a client's doing. It does not count towards failure_limit: the probe decides. The
 * writes that it ended still wait for two good probes before they are repaired.
 */
void health_request_probe(struct backend *backend);

/*
 * Failures on new connections also make a run of their own, which only a new connection ends. A server at its
 * limit of connections goes on answering the old ones.
 */
static inline void health_note_connection(struct backend *backend)
{
    backend->failed_connects = 0;
    backend->last_failure = FAILURE_NONE;
}

static inline bool health_connections_fail(const struct backend *backend)
{
    return backend->failed_connects > 0;
}

/* Only a reply ends a run of failures. */
static inline void health_note_reply(struct backend *backend)
{
    /* Writing only when it changes keeps the cache line shared. */
    if (atomic_load_explicit(&backend->failures_in_a_row, memory_order_relaxed))
        backend->failures_in_a_row = 0;
}

/* Marks it down without a failure. `reason` follows its name in the log. From any thread. */
void health_hold_down(struct backend *backend, const char *reason);

/* The same, and it counts as an outage. */
void health_mark_down(struct backend *backend, const char *reason);

/*
 * Marks a down backend up, on the main thread. The backend cannot go down again until `while_up` has
 * returned, so that function can finish what must happen between two outages.
 */
void health_mark_up(struct backend *backend, void (*while_up)(void *context), void *context);
