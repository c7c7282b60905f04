/* `stats fleet`: the backends' own stats, added up. */
#pragma once

#include "link/request.h"
#include "topology/pool.h"

/* Asks the pool's backends that are up, and ends the request once each has answered or failed. */
void fleet_stats_answer(struct loop *loop, const struct pool *pool, struct request *request);
