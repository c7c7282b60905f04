/* A hash for dividing keys among a worker's links to one backend. */
#pragma once

#include "base/murmur3.h"

/* No placement uses its seed. Otherwise the keys of one backend could all land in one stripe. */
static inline uint32_t stripe_hash(struct slice key)
{
    return murmur3_32(key, 0x9e3779b9);
}
