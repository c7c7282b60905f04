/* Which pools' requests can come to which others, in any number of steps. Pools go by their indexes. */
#pragma once

#include "config/config.h"
#include "config/limits.h"

enum { REACH_WORDS = (CONFIG_POOLS_MAX + 63) / 64 };

/* Start it zeroed. */
struct pool_reach {
    uint64_t rows[CONFIG_POOLS_MAX][REACH_WORDS];
};

/* Adds one step. */
void pool_reach_add(struct pool_reach *reach, size_t from, size_t to);

/* Adds a step for each of the pool's routes, and for its failover. */
void pool_reach_add_targets(struct pool_reach *reach, size_t from, const struct pool_config *pool);

/* Joins the steps into paths. Call it after the last is added. */
void pool_reach_join(struct pool_reach *reach, size_t pool_count);

bool pool_reach_has(const struct pool_reach *reach, size_t from, size_t to);
