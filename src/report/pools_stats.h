/* `stats pools`: every pool of the process, as far as a client of one of them may see it. */
#pragma once

#include "base/text.h"
#include "topology/generation.h"

/* Adds the STAT lines of one pool. They must hold no key. */
typedef void pool_describer(struct text *text, const struct generation *generation, const struct pool *pool);

/* Each line's name starts with the number of its pool and a colon. `own` is the client's pool. */
void pools_add_stats(struct text *text, const struct generation *generation, const struct pool *own,
                     pool_describer *describe);
