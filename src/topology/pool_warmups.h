/*
 * Works out a new pool's phase and warm-ups, from the pool that it replaces and the clock. On the main
 * thread.
 */
#pragma once

#include "topology/pool.h"

/*
 * The pool has its settings, its state and its resize, in the earliest phase that it may have. `previous` may
 * be NULL. Sets the layout for that phase, and may set `awaits_older`.
 */
void pool_take_over(struct pool *pool, const struct pool *previous);
