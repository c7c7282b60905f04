/*
 * A flush_all for one pool: it waits for the pool's barriers, and is journaled at the backends that miss it.
 */
#pragma once

#include "link/request.h"
#include "topology/generation_ref.h"

extern const struct outcome FLUSH_DONE, FLUSH_NOT_ALLOWED;

/*
 * `ref` and its pool must have a user until the request ends. The outcome is one of those two, or a failure.
 */
void pool_flush_send(struct generation_ref *ref, const struct pool *pool, struct request *request);
