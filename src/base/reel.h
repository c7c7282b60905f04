/*
 * A reel cuts small pieces, one after another, from shared blocks. Pieces that are made and used together
 * then lie together, where the heap would scatter them and each would cost a cache miss. A block lasts as
 * long as any of its pieces, so they should all be short-lived. Start it as { 0 }.
 */
#pragma once

#include "base/block.h"

struct reel {
    struct block *block;
    size_t room; /* at the end of the block */
};

/* Starts a block that has room for `size`. Returns false if memory runs out. */
OUT_OF_LINE bool reel_refill(struct reel *reel, size_t size);

/*
 * Returns uninitialised memory, aligned for pointers, and sets `home` to a block that the caller must
 * release. Returns NULL if memory runs out.
 */
static inline void *reel_cut(struct reel *reel, size_t size, struct block **home)
{
    size = (size + sizeof(void *) - 1) & -sizeof(void *);
    if ((!reel->block || size > reel->room) && !reel_refill(reel, size))
        return NULL;
    *home = block_hold(reel->block);
    char *piece = reel->block->data + reel->block->capacity - reel->room;
    reel->room -= size;
    return piece;
}

/* Like bytes_keep, for bytes that are not empty. */
static inline struct bytes reel_keep(struct reel *reel, struct bytes bytes)
{
    if (bytes.slice.size > KB)
        return bytes_keep(bytes);
    struct block *home;
    char *copy = reel_cut(reel, bytes.slice.size, &home);
    if (!copy)
        return (struct bytes){ 0 };
    return (struct bytes){ { memcpy(copy, bytes.slice.data, bytes.slice.size), bytes.slice.size }, home };
}

/* Lets go of its block, so that it holds nothing and starts small again. */
static inline void reel_rest(struct reel *reel)
{
    block_release(reel->block);
    *reel = (struct reel){ 0 };
}
