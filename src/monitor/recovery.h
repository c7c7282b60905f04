/*
 * The monitor's rules, without its I/O: from a backend's probes and repairs so far, when to probe it next,
 * what to repair, and whether to mark it up. monitor.c gives the reasons.
 */
#pragma once

#include "monitor/repair.h"

enum { GOOD_PROBES_NEEDED = 2 };

/*
 * The longest wait for a probe while a backend that is up cannot serve some keys, or is suspected by a link.
 */
static const micros FAST_PROBE_INTERVAL = 50 * MILLISECOND;

/*
 * memcached 1.6.38 can spare the items that were read in the second of a flush_all. So the repair's flush
 * waits until the server's clock has ticked since it ran the last read.
 */
static const micros QUIET_BEFORE_FLUSH = 1500 * MILLISECOND;

/* Start it as { .backend = ... }. */
struct recovery {
    struct backend *backend;
    unsigned good_probes;   /* in a row, all begun since the backend last failed */
    unsigned failures_seen; /* its failures and unanswered writes when that run began */
    micros good_since;      /* when the run's first probe was answered */
    micros last_probe;      /* when it began; 0 before the first */
    /*
     * The journal's last sequence number as each of the latest probes began, newest first; 0 after a bad one.
     */
    uint64_t probe_sequences[GOOD_PROBES_NEEDED];
    uint64_t sequence_under_way; /* the same for the probe that has yet to end */
    micros next_repair;          /* if the backend refused the last one; otherwise 0 */
    uint64_t connections;        /* backend_monitor_connections, after the last probe */
};

void recovery_begin_probe(struct recovery *recovery, micros now);
void recovery_end_probe(struct recovery *recovery, bool is_good, micros now);

/* After a probe, tells the backend's hint state when hints may be delivered to it. */
void recovery_update_hint_state(struct recovery *recovery, micros now);

/* The time until the next probe is due, which may be negative. */
micros recovery_probe_delay(const struct recovery *recovery, micros now);

/* Returns the journal entries that may be repaired now, for the caller to free, or NULL. */
struct journal_batch *recovery_next_repair(struct recovery *recovery, micros now);

/* Returns whether the backend is to be marked up, having caught up with its journal. */
bool recovery_end_repair(struct recovery *recovery, enum repair_result result, micros now);

/* Whether the backend is to be marked up without a repair. */
bool recovery_may_mark_up(struct recovery *recovery);
