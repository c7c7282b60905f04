/*
 * What chashd counts. Each thread has its own set for each pool and each backend, and is the only one to
 * write it, so counting needs no lock and no atomic addition. A report adds the sets up. They outlast
 * reloads.
 */
#pragma once

#include <stdatomic.h>

#include "base/aligned.h"
#include "base/clock.h"
#include "protocol/command.h"
#include "protocol/failure.h"

typedef _Atomic uint64_t counter;

static inline uint64_t counter_read(const counter *value)
{
    return atomic_load_explicit(value, memory_order_relaxed);
}

static inline void counter_add(counter *value, uint64_t amount)
{
    atomic_store_explicit(value, counter_read(value) + amount, memory_order_relaxed);
}

/*
 * Traffic counts for the pool that the client connected to; those from failover_requests on, for the pool
 * that holds the key.
 */
struct pool_counters {
    counter commands[VERB_COUNT]; /* a multiget is one */
    counter hits[VERB_COUNT];     /* keys found, and writes that took effect */
    counter misses[VERB_COUNT];   /* the rest; a lookup that fails is a miss too */
    counter failures[FAILURE_COUNT];
    counter bytes_read;
    counter bytes_written;
    counter connections_accepted;
    counter connections_rejected;
    counter connections_failed; /* reset, or failed in TLS */
    counter connections_shed;   /* closed at max_memory */
    counter connections_timed_out;
    counter connections_isolated;
    counter logins; /* that were checked, right or wrong */
    counter logins_failed;
    counter bad_requests;
    counter slow_requests;
    counter cas_conflicts;
    counter read_errors; /* lookups that failed, whatever on_read_error made of them */
    counter failover_requests;
    counter keys_moved;
    counter copies_filled;
    counter remote_reads; /* clients' keys for which a backend in another zone was asked */
    counter keys_listed;  /* by sweeps */
    counter keys_deleted; /* from previous owners, without a move */
    counter sweep_retries;
    counter hints_delivered;
    counter hints_lost;
} OWN_CACHE_LINE;

/* Bucket i holds latencies below LATENCY_FLOOR << i; the last holds all the rest. */
enum { LATENCY_FLOOR = 32, LATENCY_BUCKETS = 18 };

struct backend_counters {
    counter requests; /* a key of a multiget is one; less replies and errors, this is the queue */
    counter replies;
    counter errors;
    counter hits;
    counter misses;
    counter coalesced;     /* requests that took the reply of an identical one */
    counter latency_total; /* microseconds, from entering the queue to the reply */
    counter bytes_read;
    counter bytes_written;
    counter latency[LATENCY_BUCKETS];
    counter connections_opened;
    counter connections_closed;
    counter connection_failures[FAILURE_COUNT];
};

static inline unsigned latency_bucket(micros latency)
{
    unsigned bits = 63 - (unsigned)__builtin_clzll((uint64_t)latency / LATENCY_FLOOR * 2 + 1);
    return MIN(bits, LATENCY_BUCKETS - 1U);
}
