/*
 * Fills in a new generation's pools, from their settings, their members and the pools of the current
 * generation.
 */
#pragma once

#include "topology/topology.h"

/*
 * Gives each pool its certificates, state and layout. `running` may be NULL, and `members` has a list for
 * each pool. Sets `error` unless the cause is a lack of memory.
 */
bool pools_build(struct generation *generation, const struct generation *running,
                 const struct member_list *members, struct error *error);

/* Adds what depends on the moment: the warm-ups, and what follows from them. False if memory runs out. */
bool pools_finish(struct generation *generation, const struct topology *topology);

/* Copies the current pools, less the warm-ups that have finished. Returns false if memory runs out. */
bool pools_carry_over(struct generation *generation, const struct topology *topology);

/* Reads the pool's certificates into `pool`, which needs only its config. */
bool pool_load_tls(struct pool *pool, struct error *error);
