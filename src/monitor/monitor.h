/* On the main thread, a monitor for each backend probes it, works off its journal and brings it back up. */
#pragma once

#include "runtime/runtime.h"

struct monitors;

/* Becomes the fleet's alarm, and from then on follows its generations. Returns NULL if memory runs out. */
struct monitors *monitors_start(struct runtime *runtime);

/* Call it once the workers have stopped. Accepts NULL. */
void monitors_stop(struct monitors *all);
