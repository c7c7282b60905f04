/* `warmup`: after a resize, a key is moved to its new owner the first time that any command touches it. */
#pragma once

#include "route/route.h"

/* Whether an earlier layout has the key on a backend that no longer holds it. */
bool warmup_applies(const struct pool *pool, struct slice key);

/* The request must be sheltered from old generations. */
route route_through_warmup;
