/* Reads `routes` and `failover`, by which one pool names another, and checks the graph that they make. */
#pragma once

#include "config/loader.h"

/* Reads each native pool's `routes` and `failover`, now that every pool has a name. */
bool pool_graph_read(struct loader *loader);

/* Refuses a cycle, and warns of a pool that no request can reach. */
bool pool_graph_check(struct loader *loader);
