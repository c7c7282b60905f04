/*
 * A bump allocator: it takes small pieces, one after another, from reference-counted blocks. Pieces that are
 * made and used together then lie together, where the heap would scatter them and each would cost a cache
 * miss. A block lasts as long as any of its pieces, so they should all be short-lived. Start it as { 0 }.
 */
#pragma once

#include "base/block.h"

struct bump {
    struct block *block;
    size_t room; /* at the end of the block */
};

/* Starts a block that has room for `size`. Returns false if memory runs out. */
OUT_OF_LINE bool bump_refill(struct bump *bump, size_t size);

/*
 * Returns uninitialised memory, aligned for pointers, and sets `block` to a block that the caller must
 * release. Returns NULL if memory runs out.
 */
static inline void *bump_alloc(struct bump *bump, size_t size, struct block **block)
{
    size = (size + sizeof(void *) - 1) & -sizeof(void *);
    if ((!bump->block || size > bump->room) && !bump_refill(bump, size))
        return NULL;
    *block = block_hold(bump->block);
    char *piece = bump->block->data + bump->block->capacity - bump->room;
    bump->room -= size;
    return piece;
}

/* Like bytes_keep, for bytes that are not empty. */
static inline struct bytes bump_keep(struct bump *bump, struct bytes bytes)
{
    if (bytes.slice.size > KB)
        return bytes_keep(bytes);
    struct block *block;
    char *copy = bump_alloc(bump, bytes.slice.size, &block);
    if (!copy)
        return (struct bytes){ 0 };
    return (struct bytes){ { memcpy(copy, bytes.slice.data, bytes.slice.size), bytes.slice.size }, block };
}

/* The same for two pieces, which it copies into one. The first is not empty. */
static inline struct bytes bump_join(struct bump *bump, struct slice first, struct slice second)
{
    size_t size = first.size + second.size;
    struct block *block = size > KB ? block_new(size) : NULL;
    char *copy = size <= KB ? bump_alloc(bump, size, &block) : block ? block->data : NULL;
    if (!copy)
        return (struct bytes){ 0 };
    char *end = mempcpy(copy, first.data, first.size);
    if (second.size)
        memcpy(end, second.data, second.size);
    return (struct bytes){ { copy, size }, block };
}

/* Releases its block, so that it holds nothing and starts small again. */
static inline void bump_reset(struct bump *bump)
{
    block_release(bump->block);
    *bump = (struct bump){ 0 };
}
