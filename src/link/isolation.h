/*
 * Keeps a client whose requests keep breaking connections away from the shared links. A link cannot tell
 * which request on a shared connection was at fault, so each client that may have been gets a strike. One
 * with several is isolated for a while: its requests take a link on which no other client's are in flight.
 */
#pragma once

#include <stdbool.h>

#include "base/clock.h"
#include "base/macros.h"

enum { STRIKES_TO_ISOLATE = 3, ISOLATION_DOUBLINGS_MAX = 4 };

static const micros SHORTEST_ISOLATION = 5 * SECOND;
static const micros STRIKE_MEMORY = 120 * SECOND;

/* Start it as { 0 }. It must last until all of the client's requests have ended. */
struct isolation {
    unsigned strikes;
    bool is_isolated; /* the client sets this, only while it has no requests that could be overtaken */
    micros last_strike;
};

/* All the requests that one reset ends share its `now`, and make one strike. */
static inline void isolation_strike(struct isolation *isolation, micros now)
{
    if (now - isolation->last_strike > STRIKE_MEMORY)
        isolation->strikes = 0;
    isolation->strikes += now != isolation->last_strike;
    isolation->last_strike = now;
}

/* An innocent client is back after the shortest time. Each further strike doubles it. */
static inline bool isolation_is_needed(const struct isolation *isolation, micros now)
{
    if (isolation->strikes < STRIKES_TO_ISOLATE)
        return false;
    unsigned doublings = MIN(isolation->strikes - STRIKES_TO_ISOLATE, (unsigned)ISOLATION_DOUBLINGS_MAX);
    return now - isolation->last_strike < SHORTEST_ISOLATION << doublings;
}
