/* The hashes. Only those that no Debian library has in the needed form are written out here. */
#include "placement/hash.h"

#include <libhashkit-1.0/hashkit.h>
#include <murmurhash.h>
#include <xxhash.h>
#include <zlib.h>

#include "base/utf8.h"
#include "placement/ch3.h"

static uint64_t murmur3_64(struct slice bytes)
{
    uint64_t halves[2];
    lmmh_x64_128(bytes.data, (unsigned)bytes.size, 0, halves);
    return halves[0];
}

static uint64_t xxh3(struct slice bytes)
{
    return XXH3_64bits(bytes.data, bytes.size);
}

static uint64_t xxh64(struct slice bytes)
{
    return XXH64(bytes.data, bytes.size, 0);
}

static uint64_t crc32_ieee(struct slice bytes)
{
    return crc32_z(0, (const Bytef *)bytes.data, bytes.size);
}

static uint64_t crc32_15bit(struct slice bytes)
{
    return crc32_ieee(bytes) >> 16 & 0x7fff;
}

/* What the usual table for the polynomial 0x1021 holds at `index`. */
static uint16_t xmodem_entry(uint8_t index)
{
    unsigned folded = index ^ index >> 4;
    return (uint16_t)(folded << 12 ^ folded << 5 ^ folded);
}

static uint64_t crc16_unmasked(struct slice bytes)
{
    uint32_t crc = 0;
    for (size_t i = 0; i < bytes.size; i++)
        crc = crc << 8 ^ xmodem_entry((uint8_t)(crc >> 8) ^ (uint8_t)bytes.data[i]);
    return crc;
}

static uint64_t crc16(struct slice bytes)
{
    return crc16_unmasked(bytes) & 0xffff;
}

/* Folds `step` over the UTF-16 units of UTF-8 text. Each stray byte counts as one U+FFFD. */
static uint32_t fold_utf16(struct slice text, uint32_t state, uint32_t (*step)(uint32_t state, uint32_t unit))
{
    while (text.size) {
        uint32_t code_point;
        size_t size = utf8_decode(text, &code_point);
        if (size == 0)
            state = step(state, 0xfffd);
        else if (code_point < 0x10000)
            state = step(state, code_point);
        else
            state = step(step(state, 0xd800 + ((code_point - 0x10000) >> 10)), 0xdc00 + (code_point & 0x3ff));
        text = slice_after(text, size ? size : 1);
    }
    return state;
}

static uint32_t java_step(uint32_t state, uint32_t unit)
{
    return 31 * state + unit;
}

static uint64_t java(struct slice bytes)
{
    return fold_utf16(bytes, 0, java_step);
}

static uint32_t fnv1a_step(uint32_t state, uint32_t unit)
{
    return (state ^ unit) * 16777619;
}

static uint64_t fnv1a_mix(struct slice bytes)
{
    uint32_t state = fold_utf16(bytes, 2166136261, fnv1a_step);
    state += state << 13;
    state ^= (uint32_t)((int32_t)state >> 7);
    state += state << 3;
    state ^= (uint32_t)((int32_t)state >> 17);
    state += state << 5;
    return (int32_t)state < 0 ? -state : state;
}

static uint32_t two_bytes(const uint8_t *bytes)
{
    return bytes[0] | (uint32_t)bytes[1] << 8;
}

static uint32_t hsieh_tail(uint32_t state, const uint8_t *bytes, size_t size)
{
    switch (size) {
    case 1:
        state += bytes[0];
        state ^= state << 10;
        return state + (state >> 1);
    case 2:
        state += two_bytes(bytes);
        state ^= state << 11;
        return state + (state >> 17);
    case 3:
        state += two_bytes(bytes);
        state ^= state << 16 ^ (uint32_t)(int8_t)bytes[2] << 18;
        return state + (state >> 11);
    default:
        return state;
    }
}

/* Paul Hsieh's SuperFastHash as twemproxy has it, which starts from 0. Debian's libhashkit leaves it out. */
static uint64_t hsieh(struct slice text)
{
    const uint8_t *bytes = (const uint8_t *)text.data;
    uint32_t state = 0;
    for (size_t words = text.size / 4; words; words--, bytes += 4) {
        state += two_bytes(bytes);
        state ^= state << 16 ^ two_bytes(bytes + 2) << 11;
        state += state >> 11;
    }
    state = hsieh_tail(state, bytes, text.size % 4);
    state ^= state << 3;
    state += state >> 5;
    state ^= state << 4;
    state += state >> 17;
    state ^= state << 25;
    return (uint32_t)(state + (state >> 6));
}

#define FROM_HASHKIT(name)                                                                                   \
    static uint64_t name(struct slice bytes)                                                                 \
    {                                                                                                        \
        return libhashkit_##name(bytes.data, bytes.size);                                                    \
    }

FROM_HASHKIT(md5)
FROM_HASHKIT(fnv1_32)
FROM_HASHKIT(fnv1a_32)
FROM_HASHKIT(fnv1_64)
FROM_HASHKIT(fnv1a_64)
FROM_HASHKIT(one_at_a_time)
FROM_HASHKIT(jenkins)
FROM_HASHKIT(murmur)

const struct hash HASHES[] = {
    [HASH_MURMUR3] = { "murmur3", 32, hash_murmur3 },
    [HASH_MURMUR3_64] = { "murmur3_64", 64, murmur3_64 },
    [HASH_CRC32] = { "crc32", 32, crc32_ieee },
    [HASH_CRC16] = { "crc16", 16, crc16 },
    [HASH_MD5] = { "md5", 32, md5 },
    [HASH_JAVA] = { "java", 32, java },
    [HASH_FNV1A_MIX] = { "fnv1a_mix", 31, fnv1a_mix }, /* an absolute value: at most 2^31 */
    [HASH_FNV1_32] = { "fnv1_32", 32, fnv1_32 },
    [HASH_FNV1A_32] = { "fnv1a_32", 32, fnv1a_32 },
    [HASH_FNV1_64] = { "fnv1_64", 32, fnv1_64 },
    [HASH_FNV1A_64] = { "fnv1a_64", 32, fnv1a_64 },
    [HASH_ONE_AT_A_TIME] = { "one_at_a_time", 32, one_at_a_time },
    [HASH_JENKINS] = { "jenkins", 32, jenkins },
    [HASH_MURMUR] = { "murmur", 32, murmur },
    [HASH_HSIEH] = { "hsieh", 32, hsieh },
    [HASH_CRC32_15BIT] = { "crc32_15bit", 15, crc32_15bit },
    [HASH_CRC16_UNMASKED] = { "crc16_unmasked", 32, crc16_unmasked },
    [HASH_XXH3] = { "xxh3", 64, xxh3 },
    [HASH_XXH64] = { "xxh64", 64, xxh64 },
    [HASH_COUNT] = { 0 },
    [HASH_CH3] = { "murmur64a", 64, ch3_hash },
};
