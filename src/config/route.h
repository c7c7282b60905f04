/* The order of a pool's routes, on which config_route relies. */
#pragma once

#include "config/config.h"

/* Sorts the longest prefix first, and prefixes of one length by their bytes. */
void routes_sort(struct route_config *routes, size_t count);
