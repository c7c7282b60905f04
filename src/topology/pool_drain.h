/*
 * How workers tell each other that a pool has no requests of older generations left, while other pools still
 * have some. Older requests concern a pool if they are its own, or those of a pool that shares an address
 * with it, as one that has been renamed does.
 */
#pragma once

#include "topology/topology.h"

/* Publishes that for one worker, given its oldest reference, and wakes the others if there is news. */
void pool_drain_publish(const struct generation_ref *oldest);

/*
 * Whether no worker has requests from before `generation` that concern its `pool`. For a pool with
 * `awaits_boards`, what other proxies have left on its backends counts as such a request until it has been
 * read. So does, with `catches_up`, its coordinator's work for the new generation. From any thread.
 */
bool pool_has_drained(const struct topology *topology, const struct generation *generation,
                      const struct pool *pool);
