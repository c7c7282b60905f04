/*
 * Builds the generation that is to follow the current one, in a slow step and a quick one. Neither changes
 * anything that is in use.
 */
#pragma once

#include "topology/topology.h"

/*
 * The slow step, from any thread: reads certificates and builds layouts. `running` is the current generation,
 * which the caller holds, or NULL before the first.
 *
 * `members` has a list for each of the config's pools, which must have passed placement_check. The lists are
 * not kept, so they may be the config's own or come from anywhere else. Holds `config`. Returns NULL on
 * failure.
 */
struct generation *generation_build(struct runtime *runtime, const struct generation *running,
                                    struct config *config, const struct member_list *members,
                                    struct error *error);

/*
 * The quick step, on the main thread. It reads the clock and how far the workers have drained, so publish the
 * generation at once. Since the slow step, only what generation_build_if_due made may have been published.
 * Returns false if memory runs out.
 */
bool generation_finish(struct generation *generation, struct topology *topology);

/*
 * The current generation less the warm-ups that have finished, and with each resize in its next phase if the
 * clock says so. Returns NULL if nothing is due, or memory runs out.
 */
struct generation *generation_build_if_due(struct topology *topology);
