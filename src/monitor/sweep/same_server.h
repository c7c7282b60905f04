/*
 * A sweep takes the keys on a backend for those of its own pool and layout. These find the cases in which its
 * server holds others too, and which the configuration's check cannot see.
 */
#pragma once

#include "topology/generation.h"

/* Whether another pool uses the server: by a host name, or since it was removed from this one. */
bool same_server_in_other_pool(const struct generation *generation, const struct pool *pool,
                               struct backend *backend);

/*
 * A server that was given another address looks like one that was removed and one that was added, and
 * sweeping the first would delete the keys of the second. Returns the next of the pool's backends that may be
 * the same server as `backend`, or NULL. `*position` starts at 0.
 */
struct backend *same_server_next_candidate(const struct pool *pool, const struct backend *backend,
                                           size_t *position);
