/*
 * A refill gives a backend that has lost its keys its copies back. Its monitor notices the loss, and a sweep
 * does the filling. Each refill is known by the id that the server got after the loss; see
 * monitor/server_id.h.
 */
#pragma once

#include "backend/journal.h"

struct refill {
    /* The monitor writes these. */
    _Atomic uint64_t wanted; /* 0 if the backend is full */
    _Atomic uint64_t count;  /* of those that are complete */
    bool is_used;            /* for the main thread alone */

    /* The sweeper writes these. A refill has ended but is not complete if a source had to be left out. */
    _Atomic uint64_t ended, completed;
    _Atomic uint64_t refused; /* copies for which the server had no room */

    /*
     * Keys whose copy a repair has deleted, and which the sweeper is to fill again. A journal is the set that
     * this needs, but these keys are served like any other. Those past its limit are left out.
     */
    struct journal repaired;
};

/* The id of the refill that a sweep has yet to do, or 0. */
static inline uint64_t refill_due(const struct refill *refill)
{
    uint64_t wanted = refill->wanted;
    return wanted == refill->ended ? 0 : wanted;
}

/* Whether the backend lacks copies that the sweeper is to fill. */
static inline bool refill_is_pending(const struct refill *refill)
{
    return refill_due(refill) || refill->repaired.size;
}
