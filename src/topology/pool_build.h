/*
 * Fills in a new generation's pools, from their settings, their members and the pools of the current
 * generation.
 */
#pragma once

#include "topology/topology.h"

/*
 * Gives each pool its certificates, state and layout. The arguments are those of generation_build. Sets
 * `error` unless the cause is a lack of memory.
 */
bool pools_build(struct generation *generation, const struct generation *loaded,
                 const struct generation *running, const struct membership *memberships, struct error *error);

/* Returns false if a pool would cut its scheduled resize short. */
bool pools_may_follow(const struct generation *generation, const struct topology *topology,
                      struct error *error);

/* Adds what depends on the moment: the warm-ups, and what follows from them. False if memory runs out. */
bool pools_finish(struct generation *generation, const struct topology *topology);

/* For a pool of the current generation: whether pools_carry_over would take its resize a phase further. */
bool pool_is_due_for_next_phase(const struct pool *pool, const struct topology *topology);

/*
 * Copies the current pools, less the warm-ups that have finished, and in their next phase where that is due.
 * Returns false if memory runs out.
 */
bool pools_carry_over(struct generation *generation, const struct topology *topology);

/* Reads the pool's certificates and passwords into `pool`, which needs only its config. */
bool pool_load_files(struct pool *pool, struct error *error);
