/* The servers whose stats are combined for a pool's clients. */
#pragma once

#include "topology/generation.h"

/* Different servers, in no order. The generation holds them. */
struct servers {
    size_t count;
    struct backend **at;
};

/*
 * Finds the backends of the pool and of its target pools: all that hold its clients' keys. A server that is
 * listed twice comes once. Returns false if memory runs out. Free `at` either way.
 */
bool servers_find(const struct generation *generation, const struct pool *pool, struct servers *servers);
