/*
 * Remembers which servers have lost keys in reloads. Their values of those keys stay behind and miss every
 * later write, so a reload that gives the keys back makes old values visible.
 *
 * Keeping the old layouts would take too much memory. For a server that stays in its pool, a few made-up keys
 * that it lost stand for all of them, so a change that moves very few keys can go unnoticed.
 */
#pragma once

#include "topology/generation.h"

/* Beyond this many losses, which take 4 MB, the oldest are forgotten. */
enum { LOSSES_MAX = 32768 };

/* A member gets back keys that its server lost, or a pool gets back a prefix. */
struct key_return {
    const struct pool *pool;
    size_t member; /* in its final layout; NO_MEMBER for a prefix */
    struct slice prefix;
    micros lost_at;
    uint64_t layout_id; /* of the layout in which it last had them; 0 for a prefix */
};

/* Start it as { 0 }. */
struct leftovers {
    struct loss *losses; /* the oldest first */
    size_t loss_count;
    struct key_return *returns; /* in the latest reload, in the order of its pools and their members */
    size_t return_count;
};

/*
 * Fills `next` with what `known` becomes if `after`, which need not be finished, replaces `before`. It is
 * slow, and may run on any thread. Returns false if memory runs out. Call leftovers_destroy either way.
 */
bool leftovers_follow(struct leftovers *next, const struct leftovers *known, const struct generation *before,
                      const struct generation *after);

/*
 * Forgets the losses and returns that sweeps have made harmless. `swept` maps a layout's id to the time of
 * the latest resize from it that was swept.
 */
void leftovers_forget_swept(struct leftovers *leftovers, const struct keymap *swept);

/* They point into the generations of their reload, so they must not outlast it. */
void leftovers_forget_returns(struct leftovers *leftovers);

void leftovers_destroy(struct leftovers *leftovers);

/*
 * Whether a warm-up has run ever since the loss, so that each key that was written has left the server, or a
 * sweep or a flush is to empty the server before it serves. The pool's generation must be finished.
 */
static inline bool key_return_is_safe(const struct key_return *returned)
{
    const struct pool *pool = returned->pool;
    if (warmups_cover(&pool->warmups, returned->layout_id))
        return true;
    if (returned->member == NO_MEMBER)
        return false;
    struct backend *backend = pool_final_layout(pool)->backends[returned->member];
    return (pool->config->sweep && resize_empties(&pool->resize, backend)) ||
           journal_flush_pending_since(&backend->journal) != 0;
}
