/*
 * A 64-bit hash that stands for some bytes. Records on backends hold these, so the function must not change.
 */
#pragma once

#include <murmurhash.h>
#include <stdint.h>

#include "base/slice.h"

static inline uint64_t fingerprint_of(struct slice bytes)
{
    uint64_t hash[2];
    lmmh_x64_128(bytes.data, (unsigned)bytes.size, 0, hash);
    return hash[0];
}
