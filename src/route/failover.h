/*
 * The stage for `failover`: while a key's owner is down, its requests go to a stand-in. A write there gets a
 * short expiry, and its key joins the pool's failover keys.
 */
#pragma once

#include "route/stage.h"

extern const struct stage FAILOVER_STAGE;

/*
 * The same, for a stage that has called owner_or_stand_in itself. `backend` is the result, and may be NULL.
 */
void failover_send(const struct route *route, struct backend *backend, struct request *request);
