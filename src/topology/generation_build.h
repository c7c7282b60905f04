/* Builds the generation that is to follow the current one. A build changes nothing that is in use. */
#pragma once

#include "topology/topology.h"

/*
 * `members` has a list for each of the config's pools, which must have passed placement_check. The lists are
 * not kept, so they may be the config's own or come from anywhere else. Holds `config`. Returns NULL on
 * failure.
 */
struct generation *generation_build(struct topology *topology, struct config *config,
                                    const struct member_list *members, struct error *error);

/*
 * The current generation less the warm-ups that have finished. Returns NULL if none has, or memory runs out.
 */
struct generation *generation_build_after_warmup(struct topology *topology);
