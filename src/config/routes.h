/* Follows a key along the `routes` of a configuration's pools. The longest prefix that matches decides. */
#pragma once

#include "config/config.h"

/* Returns the index of the pool that keeps `key` for a client of `pool`, following routes to their end. */
size_t routes_find_pool(const struct config *config, size_t pool, struct slice key);

/* A pool's edges are its routes, then its failover. Returns where one leads, or NO_POOL after the last. */
size_t routes_target(const struct pool_config *pool, size_t edge);
