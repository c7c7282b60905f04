/*
 * What a pool keeps across reloads: its counters, hot keys, failover keys, sweep, coordination and discovery.
 * It lasts for as long as generations have a pool of its name, or a client is connected to it.
 */
#pragma once

#include "stats/hotkeys.h"
#include "stats/server_stats.h"
#include "stats/taps.h"
#include "topology/coordination.h"
#include "topology/discovery_state.h"
#include "topology/failover_keys.h"
#include "topology/layout.h"
#include "topology/lookup_budget.h"
#include "topology/sweep_state.h"

/* What one worker keeps for one pool, beside what it counts. */
struct pool_local {
    struct lookup_budget lookups;
    _Atomic uint64_t oldest_serial; /* it has no requests of earlier generations that concern the pool */
    struct taps taps;
} OWN_CACHE_LINE;

struct pool_state {
    atomic_size_t references;
    atomic_uint connections;
    atomic_uint tracers;
    struct log_limit slow_log_limit, tracer_log_limit;
    struct failover_keys failover_keys;
    struct sweep_state sweep;
    struct coordination coordination;
    struct discovery_state discovery;
    struct counter_carry fleet_carry;
    _Atomic time_t flush_time; /* the Unix time that the latest flush_all was delayed to; 0 if it was not */
    unsigned thread_count;
    struct pool_local *locals;       /* by loop index */
    struct hot_sampler *samplers;    /* by loop index */
    struct pool_counters baseline;   /* the sums of `counters` at the last `stats reset` */
    struct pool_counters counters[]; /* by loop index */
};

/* Returns one with one reference, or NULL. */
struct pool_state *pool_state_new(unsigned thread_count);

/* From any thread. pool_state_release accepts NULL. */
struct pool_state *pool_state_hold(struct pool_state *state);
void pool_state_release(struct pool_state *state);
