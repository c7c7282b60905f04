/*
 * One pool's sweep. It has a pass for each backend that may hold keys to move, delete or copy, and serves all
 * of the pool's resizes and refills at once. When a new one comes, it starts again.
 */
#pragma once

#include "topology/generation_ref.h"

struct sweep;

/* `pool` is in the thread's current generation, `ref`. Returns NULL if memory runs out. */
struct sweep *sweep_new(struct generation_ref *ref, const struct pool *pool);

/*
 * Call it with the same pool in the current generation, whenever that or a backend's refill may have changed.
 */
void sweep_follow(struct sweep *sweep, struct generation_ref *ref, const struct pool *pool);

/* Its requests end in the background. */
void sweep_free(struct sweep *sweep);
