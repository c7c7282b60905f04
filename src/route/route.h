/* The way into a pool's chain of stages, and the building of that chain. stage.h says what a stage is. */
#pragma once

#include "route/stage.h"
#include "route/trace.h"

/* Gives each of the generation's pools its chain. Call it before topology_publish. Cannot fail. */
void route_build_chains(struct generation *generation);

/*
 * Sends a request that has a key, for a client of `pool`. Requests for one key take effect in the order of
 * the calls. `ref` must have a user until the request ends. So must its pool, unless that has routes: the
 * request then counts itself on the pool that it is routed to.
 */
void route_send(struct generation_ref *ref, const struct pool *pool, struct request *request);

/* The same, and `trace` learns where the request goes, unless it is NULL. */
void route_send_traced(struct generation_ref *ref, const struct pool *pool, struct request *request,
                       struct trace *trace);

enum { ROUTE_BATCH_MAX = 32 };

/* The same for up to ROUTE_BATCH_MAX requests, in order. `keys` has their keys, and `hashes` each one's
 * key_hash. */
void route_send_each(struct generation_ref *ref, const struct pool *pool, struct request *const *requests,
                     const struct slice *keys, const uint32_t *hashes, size_t count);

/* Fails the requests that this thread has on its links to the pool's backends, and closes those links. */
void route_abandon(struct loop *loop, const struct pool *pool);

/*
 * The same for every pool that the thread still uses, and for the listings that it is finishing. A request's
 * later steps may open links again.
 */
void route_abandon_all(const struct generation_refs *refs);

/*
 * Whether a thread that is stopping has no request and no listing left. `wakeup` is the thread's, and is
 * posted when that may have changed.
 */
bool route_thread_has_drained(const struct generation_refs *refs, struct task *wakeup);
