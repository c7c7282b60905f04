/*
 * Gives backends back the copies that repairs have deleted. Those keys are known by name, so nothing is
 * listed. Without this, the keys that were written in an outage would have a copy too few, and a restart of
 * the other owner would lose them.
 */
#pragma once

#include "route/stage.h"

struct repaired;

/* `on_batch_end` is deferred, and must last until repaired_close. Returns NULL if memory runs out. */
struct repaired *repaired_new(struct loop *loop, struct task *on_batch_end);

/* Starts on a few keys of one of the pool's backends, if that is due. Returns whether any keys are left. */
bool repaired_advance(struct repaired *repaired, const struct route *route);

/* Its requests end in the background. */
void repaired_close(struct repaired *repaired);
