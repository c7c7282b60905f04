/*
 * How a worker passes from one generation to the next. It keeps a reference to each generation that its
 * requests still use, and drops them oldest first. Requests count themselves on that reference, which is the
 * worker's own, so they touch no shared memory. Only the worker's thread calls these. The sweeper counts
 * as a worker here.
 *
 * They also count themselves on the pool that they use, so that a pool which must wait for older requests
 * does not wait for those of an unrelated pool, whose backend may have stalled.
 */
#pragma once

#include "base/assert.h"
#include "topology/topology.h"

/* One worker's references. Start it as { topology, loop }, and call generation_refs_update. */
struct generation_refs {
    struct topology *topology;
    struct loop *loop;
    struct generation_ref *oldest, *current; /* linked by `newer` */
    uint64_t current_serial;
    bool is_stopping; /* the worker is to be woken when the current one has no users, too */
};

/*
 * Adopts the current generation, drops the older ones that have no users, and runs what waited for those to
 * drain. Call it whenever the worker is woken.
 */
void generation_refs_update(struct generation_refs *refs);

/*
 * Returns the reference for new requests. It looks for a newer generation each time, or a client could write
 * through a worker that has switched and then read through one that has not.
 */
static inline struct generation_ref *generation_refs_current(struct generation_refs *refs)
{
    if (refs->current_serial != refs->topology->current_serial)
        generation_refs_update(refs);
    return refs->current;
}

bool generation_refs_have_users(const struct generation_refs *refs);

/* Drops them all, once the worker has stopped. */
void generation_refs_drop_all(struct generation_refs *refs);

/* Adds a user. The reference must be the current one, or have a user already. */
static inline void generation_ref_hold(struct generation_ref *ref)
{
    ref->users++;
}

/* The generation lasts at least until the worker next updates its references. */
static inline void generation_ref_release(struct generation_ref *ref)
{
    ASSERT(ref->users > 0);
    if (--ref->users == 0 && (ref->newer || ref->list->is_stopping))
        runtime_wake(ref->generation->runtime, ref->loop->index);
}

/* Whether a newer generation has been published, whether or not this worker has adopted it. */
static inline bool generation_ref_is_outdated(const struct generation_ref *ref)
{
    return ref->generation->serial != ref->list->topology->current_serial;
}

static inline struct pool_ref *pool_ref_of(const struct generation_ref *ref, const struct pool *pool)
{
    return &ref->pools[pool - ref->generation->pools];
}

/*
 * Adds a user to a pool, for as long as the generation's reference has one. That reference must be the
 * current one, unless the pool has a user already.
 */
static inline struct pool_ref *pool_ref_hold(struct generation_ref *ref, const struct pool *pool)
{
    struct pool_ref *pool_ref = pool_ref_of(ref, pool);
    pool_ref->users++;
    return pool_ref;
}

static inline void pool_ref_release(struct generation_ref *ref, struct pool_ref *pool_ref)
{
    ASSERT(pool_ref->users > 0);
    if (--pool_ref->users == 0 && ref->newer)
        runtime_wake(ref->generation->runtime, ref->loop->index);
}

/*
 * Runs the task once no worker has requests of an older generation that concern the pool, which may be now.
 * Those are its own, and those of pools that list one of its addresses. Tasks keep their order.
 */
void pool_ref_await_older(struct pool_ref *pool_ref, struct task *task);
