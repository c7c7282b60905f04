/*
 * A route decides what a request does: which backends it goes to, and what happens when one fails. Each route
 * takes a request and ends it, and they stack:
 *
 *     route_send -> prefix routes -> warm-up -> copies, or the owner -> stand-in -> guard -> link
 *
 * A pool that uses none of the optional ones goes straight from here to the owner's link.
 */
#pragma once

#include "link/request.h"
#include "topology/generation.h"

/* The view must last until the request ends. */
typedef void route(struct generation_ref *ref, const struct pool *pool, struct request *request);

/*
 * Sends a command that has a key, for a client of `pool`. Parts for one key take effect in the order of the
 * calls.
 */
route route_send;

enum { ROUTE_BATCH_MAX = 32 };

/* The same for up to ROUTE_BATCH_MAX requests, in order. `keys` has their keys. */
void route_send_each(struct generation_ref *ref, const struct pool *pool, struct request *const *requests,
                     const struct slice *keys, size_t count);

/* Sends it to where the pool's current layout keeps the key: to its copies or to its owner. */
route route_to_holders;

/* The pool that holds the key for a client of `pool`, which is another if a prefix route applies. */
static inline const struct pool *route_find_pool(const struct generation_ref *ref, const struct pool *pool,
                                                 struct slice key)
{
    const struct generation *generation = ref->generation;
    if (pool->is_plain)
        return pool;
    return &generation->pools[config_route(generation->config, (size_t)(pool - generation->pools), key)];
}

static inline struct pool_counters *route_counters(const struct generation_ref *ref, const struct pool *pool)
{
    return &pool->state->counters[ref->loop->index];
}
