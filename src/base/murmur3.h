/*
 * MurmurHash3 x86_32, which every request pays for. libmurmurhash's is made for input that comes in pieces,
 * and takes four times the instructions for a key. test_hash.c checks this one against it.
 */
#pragma once

#include <endian.h>
#include <stdint.h>

#include "base/slice.h"

static inline uint32_t murmur3_rotate(uint32_t word, unsigned bits)
{
    return word << bits | word >> (32 - bits);
}

static inline uint32_t murmur3_scramble(uint32_t word)
{
    return murmur3_rotate(word * 0xcc9e2d51, 15) * 0x1b873593;
}

static inline uint32_t murmur3_32(struct slice bytes, uint32_t seed)
{
    uint32_t hash = seed, word;
    size_t whole = bytes.size - bytes.size % sizeof word;
    for (size_t at = 0; at < whole; at += sizeof word) {
        memcpy(&word, bytes.data + at, sizeof word);
        hash = murmur3_rotate(hash ^ murmur3_scramble(le32toh(word)), 13) * 5 + 0xe6546b64;
    }
    word = 0;
    for (size_t at = bytes.size; at > whole; at--)
        word = word << 8 | (uint8_t)bytes.data[at - 1];
    hash ^= murmur3_scramble(word) ^ (uint32_t)bytes.size;
    hash = (hash ^ hash >> 16) * 0x85ebca6b;
    hash = (hash ^ hash >> 13) * 0xc2b2ae35;
    return hash ^ hash >> 16;
}
