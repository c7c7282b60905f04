/*
 * Builds the generation that is to follow the current one, in a slow step and a quick one. Neither changes
 * anything that is in use.
 */
#pragma once

#include "topology/topology.h"

/*
 * Reads the certificates, from any thread. The result has nothing else, and is only for generation_build and
 * generation_free. Holds `config`. Returns NULL on failure.
 */
struct generation *generation_load(struct runtime *runtime, struct config *config, struct error *error);

/*
 * The slow step, from any thread: builds layouts, and reads no file. It takes the config and the certificates
 * of `loaded`, which is from generation_load or is `running`. That is the current generation, which the
 * caller holds, or NULL before the first.
 *
 * `memberships` has the latest of each of the running pools, for those that go on discovering the same name.
 * It is not kept, and may be NULL. Returns NULL on failure.
 */
struct generation *generation_build(const struct generation *loaded, const struct generation *running,
                                    const struct membership *memberships, struct error *error);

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
