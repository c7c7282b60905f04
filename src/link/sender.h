/*
 * What links know of a client: how often a connection was reset under its requests. A link cannot tell which
 * request on a shared connection was at fault, so each client that may have been gets a strike. One with
 * several is isolated for a while: its requests take a link on which no other client's are in flight.
 */
#pragma once

#include <stdbool.h>

#include "base/clock.h"
#include "base/macros.h"

enum { STRIKES_TO_ISOLATE = 3, ISOLATION_DOUBLINGS_MAX = 4 };

static const micros SHORTEST_ISOLATION = 5 * SECOND;
static const micros STRIKE_MEMORY = 120 * SECOND;

/* Start it as { 0 }. It must last until the parts of all its commands have ended. */
struct sender {
    unsigned strikes;
    bool is_isolated; /* its owner sets this, and only while it has no requests that could be overtaken */
    micros last_strike;
};

/* All the requests that one reset ends share its `now`, and make one strike. */
static inline void sender_strike(struct sender *sender, micros now)
{
    if (now - sender->last_strike > STRIKE_MEMORY)
        sender->strikes = 0;
    sender->strikes += now != sender->last_strike;
    sender->last_strike = now;
}

/* A bystander is back after the shortest time. Each further strike doubles it. */
static inline bool sender_needs_isolation(const struct sender *sender, micros now)
{
    if (sender->strikes < STRIKES_TO_ISOLATE)
        return false;
    unsigned doublings = MIN(sender->strikes - STRIKES_TO_ISOLATE, (unsigned)ISOLATION_DOUBLINGS_MAX);
    return now - sender->last_strike < SHORTEST_ISOLATION << doublings;
}
