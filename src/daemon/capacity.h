/* Fits a configuration to the CPUs and descriptors that the process may use. */
#pragma once

#include "runtime/runtime.h"

/* How many workers the configuration asks for. */
unsigned capacity_workers(const struct config *config);

/* Raises the descriptor limit as far as the system allows. */
void capacity_claim_descriptors(void);

/* Sets the fleet's max_connections so that descriptors remain for every link of the generation. */
void capacity_fit_connections(const struct generation *generation);
