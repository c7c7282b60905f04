/* Builds the layouts of a pool with `discover` from its membership. */
#pragma once

#include "topology/pool_layouts.h"

/*
 * Sets `membership`, `layout`, `resize` and `alternates`. Until the pool has started it keeps the layout that
 * it had, or has an empty one. Sets `error` unless the cause is a lack of memory.
 */
bool pool_build_discovered(struct pool *pool, const struct pool_source *source,
                           const struct membership *membership, struct error *error);
