/*
 * The stage for `coordinate`. A write that has missed a backend leaves a hint for the other proxies, and its
 * answer waits until that is stored. It also keeps a proxy whose file is out of date off the keys that have
 * moved.
 */
#pragma once

#include "route/stage.h"
#include "topology/hint_queue.h"

extern const struct stage HINTS_STAGE;

/* Whether the stage puts the pool's requests behind BARRIER_OLDER_GENERATIONS. */
static inline bool hints_await_coordinator(const struct pool *pool)
{
    return pool->awaits_boards || pool->catches_up;
}

/* Whether the stage has nothing to do for the pool's reads. */
static inline bool hints_pass_reads(const struct generation_ref *ref, const struct pool *pool)
{
    return pool->standing->value != STANDING_MISSED &&
           (pool_ref_of(ref, pool)->older_have_drained || !hints_await_coordinator(pool));
}

/* Whether its requests fail, since a resize that this proxy's file lacks has given it other owners. */
bool hints_key_has_moved_away(const struct pool *pool, struct slice key);

/*
 * For a move or a fill that may have left an old value behind, with the key journaled there. Nothing waits
 * for the hints. Does nothing without `coordinate`.
 */
void hints_leave_for_copy(const struct route *route, struct slice key);

/* For a flush_all that has ended on every backend of a pool with `coordinate`, and failed on `missed`. */
void hints_leave_for_flush(struct generation_ref *ref, const struct pool *pool, struct backend *missed,
                           struct hint_wait *wait);

/* The same for the backends that only other proxies have, if this one's file is out of date. */
void hints_leave_for_foreign_flush(struct generation_ref *ref, const struct pool *pool,
                                   struct hint_wait *wait);
