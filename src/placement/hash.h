/* The hash functions that a placement can use. */
#pragma once

#include "base/murmur3.h"
#include "placement/rules.h"

/* Indexes into HASHES. */
enum hash_id {
    HASH_MURMUR3,
    HASH_MURMUR3_64,
    HASH_CRC32,
    HASH_CRC16,
    HASH_MD5,
    HASH_JAVA,
    HASH_FNV1A_MIX,
    HASH_FNV1_32,
    HASH_FNV1A_32,
    HASH_FNV1_64,
    HASH_FNV1A_64,
    HASH_ONE_AT_A_TIME,
    HASH_JENKINS,
    HASH_MURMUR,
    HASH_HSIEH,
    HASH_CRC32_15BIT,
    HASH_CRC16_UNMASKED,
    HASH_XXH3,
    HASH_XXH64,
    HASH_COUNT,
    HASH_CH3, /* past the end of the list, since no option can choose it */
};

/* The default hash. It is here so that the default ring can call it directly. */
static inline uint64_t hash_murmur3(struct slice bytes)
{
    return murmur3_32(bytes, 0);
}

/* The largest result, as far as shares of keys are concerned. */
static inline uint64_t hash_max(const struct hash *hash)
{
    return UINT64_MAX >> (64 - hash->bits);
}

/* Scrambles a number, one to one: the last step of SplitMix64. */
static inline uint64_t hash_mix(uint64_t value)
{
    value = (value ^ value >> 30) * 0xbf58476d1ce4e5b9;
    value = (value ^ value >> 27) * 0x94d049bb133111eb;
    return value ^ value >> 31;
}
