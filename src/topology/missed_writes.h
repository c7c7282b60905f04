/*
 * A failed write is journaled at the key's holders, and a pool with `discover` can get other holders with no
 * warm-up in between: its first members, or those of a schedule that the other proxies made while this one
 * could not hear of it. They may have older values of those keys, so they get the entries too, and hints.
 */
#pragma once

#include "topology/generation.h"
#include "topology/hint_queue.h"

/* Call it just before `next` is published, when its backends are configured. `current` may be NULL. */
void missed_writes_pass_on(struct hint_queue *hints, const struct generation *current,
                           const struct generation *next);

/* Whether older generations, in which the pool had no members, may have failed more writes since. */
static inline bool missed_writes_are_left(const struct pool *pool)
{
    return pool->state->discovery.empty_layout && pool->layout->count;
}

/* Passes those on. `have_drained` says that no more can come. */
void missed_writes_finish(struct hint_queue *hints, const struct pool *pool, bool have_drained);
