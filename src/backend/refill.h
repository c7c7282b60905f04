/*
 * A refill gives a backend that has lost its keys its copies back. Its monitor notices the loss, and a sweep
 * does the filling. Each refill is known by the id that the server got after the loss; see
 * monitor/server_id.h.
 */
#pragma once

#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>

/* Start it as { 0 }. */
struct refill {
    /* The monitor writes these. */
    _Atomic uint64_t wanted; /* 0 if the backend is full */
    _Atomic uint64_t count;  /* of those that are complete */
    bool is_used;            /* for the main thread alone */

    /* The sweeper writes these. A refill has ended but is not complete if a source had to be left out. */
    _Atomic uint64_t ended, completed;
};

/* The id of the refill that a sweep has yet to do, or 0. */
static inline uint64_t refill_due(const struct refill *refill)
{
    uint64_t wanted = refill->wanted;
    return wanted == refill->ended ? 0 : wanted;
}
