/* A tracer gathers a sample of a pool's requests, from all workers, for one client that has sent `trace`. */
#pragma once

#include "base/output.h"
#include "protocol/trace.h"
#include "report/trace_line.h"

enum { TRACERS_MAX = 8 }; /* for each pool */

static const micros TRACER_INTERVAL = 100 * MILLISECOND;

struct tracer;

/* Holds `state`. Returns NULL, with errno set to EBUSY if the pool has its most tracers, or to ENOMEM. */
struct tracer *tracer_open(struct pool_state *state, const struct trace_filter *filter, micros now);

/* Call it once in each interval. Adds the lines that have gathered, or drops them if `output` is full. */
void tracer_collect(struct tracer *tracer, struct output *output, micros now);

bool tracer_follows(const struct tracer *tracer, const struct pool_state *state);

void tracer_close(struct tracer *tracer);

/* Shows the tracers a request that has ended. On the worker that `taps` belongs to. */
void tracers_offer(struct taps *taps, const struct traced_request *request);
