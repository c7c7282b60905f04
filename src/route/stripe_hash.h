/* A hash for dividing keys among a worker's links to one backend. */
#pragma once

#include <murmurhash.h>

#include "base/slice.h"

/* No placement uses its seed. Otherwise the keys of one backend could all land in one stripe. */
static inline uint32_t stripe_hash(struct slice key)
{
    uint32_t hash;
    lmmh_x86_32(key.data, (unsigned)key.size, 0x9e3779b9, &hash);
    return hash;
}
