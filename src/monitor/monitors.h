/*
 * Keeps one monitor for each backend of the current generation, and runs them when the main thread is woken.
 */
#pragma once

#include "monitor/coordination/coordinators.h"

struct monitors;

/*
 * Takes the main thread's `wakeup`, and passes it on to the coordinators. Call it before the first generation
 * is published. NULL if memory runs out.
 */
struct monitors *monitors_start(struct topology *topology, struct coordinators *coordinators);

/* Call it once the workers have stopped. Accepts NULL. */
void monitors_stop(struct monitors *monitors);
