/* Lamping and Veach's jump consistent hash, as memcached's proxy and Grafana's clients compute it. */
#pragma once

#include <stddef.h>
#include <stdint.h>

/* Returns a number below `count`. Double precision, and dividing first, are part of the format. */
static inline size_t jump_index(uint64_t hash, size_t count)
{
    for (int64_t index = 0;;) {
        hash = hash * 2862933555777941757 + 1;
        double next = (double)(index + 1) * (0x1p31 / (double)(int64_t)((hash >> 33) + 1));
        if (next >= (double)count)
            return (size_t)index;
        index = (int64_t)next;
    }
}
