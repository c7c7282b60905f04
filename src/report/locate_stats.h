/* `stats locate KEY`, and `stats locate64 KEY` for a key in base64: where the key would be sent now. */
#pragma once

#include "link/request.h"
#include "topology/generation.h"

/* Ends the request. The command's key is all that follows "stats". */
void locate_stats_answer(const struct generation *generation, const struct pool *pool,
                         struct request *request);
