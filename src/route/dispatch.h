/* The last step of every route: no request waits for a backend that is down, or sees a copy that may be old.
 */
#pragma once

#include "route/route.h"

void guard_send(struct generation_ref *ref, const struct pool *pool, struct backend *backend,
                struct request *request);

/*
 * Fails a request for lack of memory before it has reached a backend. Like any write that fails, it first
 * puts its key in doubt wherever the pool may have it.
 */
void guard_refuse(const struct pool *pool, struct request *request);
