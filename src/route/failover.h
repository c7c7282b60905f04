/* Failover: while a key's owner is down, another backend stands in for it. */
#pragma once

#include "route/route.h"

route route_to_stand_in;

/* The same, for a caller that has asked pool_find_server itself. `backend` is its answer. */
void stand_in_send(struct generation_ref *ref, const struct pool *pool, struct backend *backend,
                   struct request *request);
