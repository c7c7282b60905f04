/* The fleet's totals in plain `stats`, from the background readings. On a worker. */
#pragma once

#include "base/text.h"
#include "link/request.h"
#include "topology/generation.h"

typedef void stats_writer(const struct generation *generation, const struct pool *pool,
                          struct request *request);

/*
 * Has the backends of the pool and of its target pools polled, and calls `write` to end the request. That is
 * at once, unless polling has just started. `ref` must have a user until then.
 */
void fleet_totals_await(struct generation_ref *ref, const struct pool *pool, struct request *request,
                        stats_writer *write);

void fleet_totals_add(struct text *text, const struct generation *generation, const struct pool *pool);
