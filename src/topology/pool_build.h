/* Makes a generation's pools from its configuration and from what the previous generation leaves them. */
#pragma once

#include "topology/generation.h"

/* `previous` may be NULL. Sets `error` unless the cause is a lack of memory. */
bool pools_build(struct generation *generation, const struct generation *previous, struct error *error);

/* Copies the pools of a generation with the same configuration, less the warm-ups that are over. */
bool pools_carry_over(struct generation *generation, const struct generation *previous);

bool pool_has_finished_warmup(const struct pool *pool);

/* Reads the pool's certificates into `pool`, which needs only its config. */
bool pool_load_tls(struct pool *pool, struct error *error);

/* Accepts a blank or half-built pool. */
void pool_destroy(struct pool *pool);
