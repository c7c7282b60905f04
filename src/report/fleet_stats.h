/* `stats fleet`, `stats items` and `stats slabs`: the backends' own answers at this moment, combined. */
#pragma once

#include "link/request.h"
#include "topology/generation.h"

/*
 * Returns false if the request is for none of those. Otherwise it asks the backends that are up, and ends the
 * request once each has answered or failed.
 */
bool fleet_stats_answer(struct generation_ref *ref, const struct pool *pool, struct request *request);
