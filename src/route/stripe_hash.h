/* A hash for spreading keys inside the process, over links and locks. */
#pragma once

#include <murmurhash.h>

#include "base/slice.h"

/* Its seed is no placement's, or the keys of one backend could all fall together. */
static inline uint32_t spread(struct slice key)
{
    uint32_t hash;
    lmmh_x86_32(key.data, (unsigned)key.size, 0x9e3779b9, &hash);
    return hash;
}
