/* How far a pool's sweeps have got. The sweeper writes it, and any thread reads it. */
#pragma once

#include <stdatomic.h>

#include "base/clock.h"

/* Start it as { 0 }. */
struct sweep_state {
    /*
     * A sweep serves all of its pool's resizes so far, so the time of the latest stands for them all. It has
     * ended but is not complete if it had to leave out a backend.
     */
    _Atomic micros ended, completed;

    /* Of the sweep that is under way; all 0 between sweeps. */
    _Atomic uint64_t millionths_done, seconds_left, backends_left, backends_waiting;
};
