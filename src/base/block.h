/*
 * Reference-counted blocks of bytes, so that a large value goes from one socket to another without a copy.
 * One thread only.
 */
#pragma once

#include "base/heap.h"
#include "base/slice.h"

/* Below this size a copy is cheaper than a reference, which keeps its whole block alive. */
#define BLOCK_WORTH_SHARING (16 * KB)

struct block {
    size_t references;
    size_t capacity;
    char data[];
};

/* Bytes, and the block that they lie in. With no block they last only as long as whoever passed them says. */
struct bytes {
    struct slice slice;
    struct block *block;
};

/* Returns a block with one reference and at least that capacity, or NULL. */
static inline struct block *block_new(size_t capacity)
{
    size_t size = heap_round_up(sizeof(struct block) + capacity);
    struct block *block = heap_alloc(size);
    if (block)
        *block = (struct block){ .references = 1, .capacity = size - sizeof *block };
    return block;
}

static inline struct block *block_hold(struct block *block)
{
    block->references++;
    return block;
}

/* Accepts NULL. */
static inline void block_release(struct block *block)
{
    if (block && --block->references == 0)
        heap_free(block, sizeof *block + block->capacity);
}

static inline bool bytes_are_shareable(struct bytes bytes)
{
    return bytes.slice.size >= BLOCK_WORTH_SHARING && bytes.block;
}

/*
 * Returns the same bytes in a block that the caller must release. Returns no bytes and no block if memory
 * runs out.
 */
static inline struct bytes bytes_keep(struct bytes bytes)
{
    if (bytes.block && bytes_are_shareable(bytes)) /* the first test is for the static analyzer */
        return (struct bytes){ bytes.slice, block_hold(bytes.block) };
    struct block *block = block_new(bytes.slice.size);
    if (!block)
        return (struct bytes){ 0 };
    memcpy(block->data, bytes.slice.data, bytes.slice.size);
    return (struct bytes){ { block->data, bytes.slice.size }, block };
}
