/* Fits a configuration to the CPUs and descriptors that the process may use. */
#pragma once

#include "topology/generation.h"

/* How many workers the configuration asks for. */
unsigned capacity_workers(const struct config *config);

/* Raises the descriptor limit as far as the system allows. */
void capacity_claim_descriptors(void);

/*
 * Sets the runtime's max_connections. It reserves descriptors for links, but leaves clients at least a
 * quarter. `previous` may be NULL.
 */
void capacity_fit_connections(const struct generation *generation, const struct generation *previous);
