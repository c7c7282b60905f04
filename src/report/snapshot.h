/*
 * A snapshot is the state of the process, a pool or a backend at one moment: the threads' counters added up,
 * and what follows from them. Every report is made from snapshots. Any thread may take one.
 */
#pragma once

#include "topology/generation.h"

/* What a client's `version` and `stats` say. libmemcached wants memcached's own numbering first. */
#define REPORTED_VERSION "1.6.0-chashd-" CHASHD_VERSION

/*
 * What counters count from. `stats` starts again at a `stats reset`. A scraper would take that for a restart,
 * so the exporters count from the start.
 */
enum baseline { SINCE_START, SINCE_RESET };

struct process_snapshot {
    uint64_t pid, uptime, time, start_time, pointer_size;
    uint64_t user_time, system_time, cpu_time, resident_bytes;
    uint64_t workers, connections, max_connections;
    uint64_t buffered_bytes, max_memory;
    uint64_t generation, reloads, reload_failures, last_reload_ok;
    uint64_t log_lines_dropped;
};

struct pool_snapshot {
    struct pool_counters counted;
    uint64_t connections, connections_ended;
    uint64_t backends, backends_up, times_down;
    uint64_t errors, journal_keys, journal_overflows, warmup_left;
    uint64_t is_sweeping, sweep_done, sweep_seconds_left, sweep_backends_left, sweep_backends_waiting;
    uint64_t resize_phase, resize_left, hints_waiting, hints_unstored;
    uint64_t is_out_of_date;
    uint64_t lookups, lookup_failures, lookup_is_failing, answered_at, backends_listed, backends_absent;

    /* Commands as memcached groups them. */
    uint64_t cmd_get, cmd_set, cmd_touch;
    uint64_t get_hits, get_misses, touch_hits, touch_misses, delete_hits, delete_misses;
    uint64_t incr_hits, incr_misses, cas_misses;
};

struct backend_snapshot {
    struct backend_counters counted; /* for clients; only the counts of connections include chashd's own */
    uint64_t is_up, is_leaving, is_joining, is_absent, has_hints, share, times_down, last_down;
    uint64_t connections, connection_errors, queue;
    uint64_t latency_mean, latency_p99;
    uint64_t journal_keys, journal_overflows;
    uint64_t is_refilling, refills;
    uint64_t is_drained;
    bool is_unwatched; /* it is drained and chashd no longer connects to it, so it is neither up nor down */
    struct stat_value memory_used, memory_limit, items, evictions; /* known while its reading is fresh */
    const char *address;
    const char *down_reason;
    const char *zone; /* NULL if it has none, or owns no key */
    char *name;       /* unique in its pool */
};

/* One for each of a pool's `backends`, in their order, and then for its other drained members. */
struct backends_snapshot {
    size_t count;
    struct backend_snapshot *at;
};

/* Fractions are read as millionths, like times. */
enum { MILLION = 1000000 };

void snapshot_process(const struct generation *generation, struct process_snapshot *snapshot);
void snapshot_pool(const struct pool *pool, enum baseline baseline, struct pool_snapshot *snapshot);

/* How many of the backends that own keys DNS does not list. */
size_t backends_absent(const struct pool *pool);

/* Returns false if memory runs out. Call backends_snapshot_free either way. */
bool snapshot_backends(const struct pool *pool, enum baseline baseline, struct backends_snapshot *snapshot);
void backends_snapshot_free(struct backends_snapshot *snapshot);

/* Starts SINCE_RESET again, for the pool and its backends. */
void snapshot_reset_baseline(const struct pool *pool);
