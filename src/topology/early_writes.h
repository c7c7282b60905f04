/*
 * Writes fail in a pool that has no members yet, while the backends that it will have may hold older values
 * of their keys. They are journaled at the empty layout's one owner, and go from there to the real ones.
 */
#pragma once

#include "topology/generation.h"

/*
 * Call it before `after` is published, so that it serves no such key, and again afterwards, for the writes
 * that came in between. `before` may be NULL.
 */
void early_writes_pass_on(const struct generation *before, const struct generation *after);
