/* A token bucket that keeps one backend's sweep to `sweep_rate`. */
#pragma once

#include <stdbool.h>

#include "base/clock.h"
#include "base/macros.h"

/* Work on a large item counts as one key for each of these, or a sweep could take all of the network. */
enum { PACE_BYTES_PER_KEY = 4 * KB };

/* The most that can be saved up, in time and in keys. It makes up for late timers, but not for a pause. */
enum { PACE_BURST_TIME = 50 * MILLISECOND, PACE_BURST_KEYS = 65536 };

/* Start it as { 0 }. */
struct pace {
    double keys; /* that may be listed now; below 0 after a large item */
    micros updated;
};

static inline void pace_update(struct pace *pace, unsigned rate, micros now)
{
    double most = MIN(1 + (double)rate * PACE_BURST_TIME / SECOND, (double)PACE_BURST_KEYS);
    double earned = pace->updated ? (double)rate * (double)(now - pace->updated) / SECOND : 1;
    pace->keys = MIN(pace->keys + earned, most);
    pace->updated = now;
}

static inline bool pace_allows(const struct pace *pace)
{
    return pace->keys >= 1;
}

/* `bytes` is the item's size if there is work on it, and otherwise 0. */
static inline void pace_take(struct pace *pace, size_t bytes)
{
    pace->keys -= MAX((double)bytes / PACE_BYTES_PER_KEY, 1);
}
