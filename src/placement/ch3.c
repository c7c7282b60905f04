#include "placement/ch3.h"

#include <endian.h>

#define MULTIPLIER 0xc6a4a7935bd1e995
#define SEED 4193360111U

enum {
    STRIDE = 23, /* between the bits that make up one number */
    ATTEMPTS = 32,
    DEPTH_MAX = 16,
    WORDS_MAX = (DEPTH_MAX + ATTEMPTS * STRIDE * DEPTH_MAX) / 64 + 1,
};

_Static_assert(PLACEMENT_MEMBERS_MAX <= 1 << DEPTH_MAX, "a member's number has at most DEPTH_MAX bits");

struct slice ch3_hashed_part(struct slice key)
{
    const char *stop = key.size ? memmem(key.data, key.size, "|#|", 3) : NULL;
    return stop ? slice_between(key.data, stop) : key;
}

static uint64_t fold(uint64_t value)
{
    return value ^ value >> 47;
}

static uint64_t start(size_t size)
{
    return SEED ^ size * MULTIPLIER;
}

static uint64_t add_word(uint64_t state, uint64_t word)
{
    return (state ^ fold(word * MULTIPLIER) * MULTIPLIER) * MULTIPLIER;
}

static uint64_t finish(uint64_t state)
{
    return fold(fold(state) * MULTIPLIER);
}

uint64_t ch3_hash(struct slice bytes)
{
    uint64_t state = start(bytes.size), word;
    for (; bytes.size >= sizeof word; bytes = slice_after(bytes, sizeof word)) {
        memcpy(&word, bytes.data, sizeof word);
        state = add_word(state, le64toh(word));
    }
    for (size_t i = 0; i < bytes.size; i++)
        state ^= (uint64_t)(uint8_t)bytes.data[i] << 8 * i;
    return finish(bytes.size ? state * MULTIPLIER : state);
}

/* Each word is the hash of the one before, and is worked out when it is first needed. */
struct bits {
    uint64_t words[WORDS_MAX];
    size_t count;
};

static size_t bit_at(struct bits *bits, size_t position)
{
    for (; bits->count <= position / 64; bits->count++)
        bits->words[bits->count] = finish(add_word(start(sizeof(uint64_t)), bits->words[bits->count - 1]));
    return bits->words[position / 64] >> position % 64 & 1;
}

size_t ch3_index(uint64_t hash, size_t count)
{
    if (count == 1)
        return 0;
    struct bits bits; /* not zeroed, which would cost more than the lookup */
    bits.words[0] = hash;
    bits.count = 1;
    size_t depth = 64 - (size_t)__builtin_clzll(count - 1), position = depth;
    for (int attempt = 0; attempt < ATTEMPTS; attempt++) {
        for (; !bit_at(&bits, position); position = depth)
            if (--depth == 0)
                return 0;
        size_t index = 1;
        for (size_t i = 1; i < depth; i++)
            index = index << 1 | bit_at(&bits, position + i * STRIDE);
        if (index < count)
            return index;
        position += depth * STRIDE;
    }
    return 0;
}
