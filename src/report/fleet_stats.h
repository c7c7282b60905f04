/* `stats fleet`: the backends' own stats, added up. */
#pragma once

#include "fleet/pool.h"
#include "link/part.h"

/* Asks the pool's backends that are up, and ends the part once each has answered or failed. */
void fleet_stats_answer(struct loop *loop, const struct pool *pool, struct part *part);
