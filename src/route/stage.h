/*
 * What a route stage is. Each pool has a chain of the stages that its settings call for, and a request with a
 * key passes them in order. A stage does one of three things with a request:
 *
 * - It passes it on with route_next, now or later.
 * - It chooses backends itself, and sends the request or subrequests to them with dispatch_to. The later
 *   stages then never see it.
 * - It ends it. A write that fails here must be journaled first, which dispatch_fail_no_memory does.
 *
 * Requests for one key must leave a stage in the order in which they came, or a client's get could overtake
 * its own set. route.c lists the stages, and docs/architecture.md shows how to add one.
 */
#pragma once

#include "link/request.h"
#include "protocol/item.h"
#include "topology/generation_ref.h"

/* What a read got from a copy that it asked without a lock, if that was no hit. */
struct first_try {
    struct backend *backend;
    uint64_t stamp;                /* its key's at the time; see key_stamp.h */
    const struct command *command; /* tells the read from the subrequests that share its route */
    struct outcome outcome;        /* holds its bytes */
};

/* Where one request is on its way. A stage that goes on after its handler has returned keeps a copy. */
struct route {
    struct generation_ref *ref; /* has a user until the request ends */
    const struct pool *pool;
    const struct stage *const *next; /* the rest of the pool's chain */
    struct backend *owner;           /* the key's, if it has been looked up already; see route_owner */
    /* A stand-in that owned the key before a resize that is still warming up. Its item is not a leftover. */
    struct backend *previous_owner;
    struct backend **stand_in_used; /* unless NULL, the failover stage notes here where it sends a write */
    struct trace *trace;            /* NULL unless someone wants to see the request */
    unsigned barriers_passed;       /* see barrier.h */
    bool avoids_stand_ins;          /* the request fails if its owner is down, even with `failover` */

    /* The turns stage sets these for a key that is moving or has copies. */
    uint32_t hash;         /* see key_hash */
    bool is_moving;        /* some warm-up has the key on a backend that no longer owns it */
    bool is_first_for_key; /* this worker has no earlier request for it, so a free lock needs no task */
    const struct first_try *first_try; /* or NULL */
};

typedef void stage_handler(const struct route *route, struct request *request);

struct stage {
    bool (*applies)(const struct pool *pool); /* whether the pool's chain needs it; NULL for every pool */
    stage_handler *handle;

    /* It changes nothing for a key whose owner is up, so such a request can skip it. */
    bool only_if_owner_is_down;
    /* It changes nothing for a read, except for those that route.c picks out, so the others can skip it. */
    bool passes_most_reads;
    /*
     * It copies items between backends, and calls barrier_pass first. A flush_all then takes the flush locks.
     */
    bool copies_items;
};

/* The route from the start of the pool's chain. */
static inline struct route route_from(struct generation_ref *ref, const struct pool *pool)
{
    return (struct route){ .ref = ref, .pool = pool, .next = pool->chain.stages };
}

/* The route from the stage after `stage`, which the pool's chain must have. */
static inline struct route route_after(struct generation_ref *ref, const struct pool *pool,
                                       const struct stage *stage)
{
    struct route route = route_from(ref, pool);
    while (*route.next++ != stage)
        ASSERT(*route.next);
    return route;
}

/* Hands the request, or a subrequest for the same key, to the next stage. */
static inline void route_next(const struct route *route, struct request *request)
{
    const struct stage *stage = *route->next;
    struct route rest = *route;
    rest.next++;
    stage->handle(&rest, request);
}

static inline struct backend *route_owner(const struct route *route, struct slice key)
{
    return route->owner ? route->owner : layout_owner(route->pool->layout, key);
}

/*
 * item_read, for an item that is to go to a backend which lacks it. That one may have restarted or joined
 * since a delayed flush_all, and would not run it. So the copy expires when the flush is due.
 */
static inline void route_read_item(const struct route *route, const struct reply *reply, struct item *item)
{
    item_read(reply, item);
    item_expire_by(item, route->pool->state->flush_time);
}

/* This worker's counters for the pool. */
static inline struct pool_counters *route_counters(const struct route *route)
{
    return &route->pool->state->counters[route->ref->loop->index];
}
