/*
 * How often to list a server whose listings can miss keys. Each finds most of what the one before it missed,
 * so they are repeated until one finds nothing. The first does not count for that, since nothing has shown
 * yet how much this server misses. If it has been seen to miss keys, two in a row must find nothing.
 */
#pragma once

#include <stdbool.h>
#include <stdint.h>

/*
 * A target that evicts as it is filled always leaves more to do. So after the first of these, the listings go
 * on only while each finds less than the one before.
 */
enum { LISTINGS_WITHOUT_GAIN_MOST = 5, LISTINGS_MOST = 16 };

/* Start it as { 0 }. */
struct repeats {
    unsigned listings;
    uint64_t misplaced; /* keys, in the latest */
};

/* Call it after each listing that went well, with the number of keys that it found out of place. */
static inline bool repeats_need_another(struct repeats *repeats, uint64_t misplaced)
{
    uint64_t before = repeats->misplaced;
    repeats->misplaced = misplaced;
    if (++repeats->listings == 1)
        return true;
    if (repeats->listings >= LISTINGS_MOST)
        return false;
    if (misplaced == 0)
        return repeats->listings > 2 && before > 0;
    return repeats->listings < LISTINGS_WITHOUT_GAIN_MOST || misplaced < before || before == 0;
}
