/*
 * flush_all has no key, so it passes no stages. It goes to every backend that the pool's clients can reach,
 * and is journaled at those that miss it.
 */
#pragma once

#include "link/request.h"
#include "topology/generation_ref.h"

/* `ref` must have a user until the request ends. */
void flush_send(struct generation_ref *ref, const struct pool *pool, struct request *request);
