/* Keeps a coordinator for each pool with `coordinate`, and hands each its hints. On the main thread. */
#pragma once

#include "topology/topology.h"

struct coordinators;

/* Takes the topology's hints from now on. Returns NULL if memory runs out. */
struct coordinators *coordinators_new(struct topology *topology);

/* Call it whenever a generation has been published. */
void coordinators_follow(struct coordinators *coordinators);

/*
 * Call it once the workers have stopped. It stops the loop when their hints are stored, or after the longest
 * `timeout` of a pool.
 */
void coordinators_drain(struct coordinators *coordinators);

/* For a process that must stop now: nothing waits for a backend any more. */
void coordinators_abort(struct coordinators *coordinators);

/* The main thread's links must be abandoned afterwards. Accepts NULL. */
void coordinators_free(struct coordinators *coordinators);
