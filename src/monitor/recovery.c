#include "monitor/recovery.h"

static void notice_failures(struct recovery *recovery)
{
    unsigned failures = recovery->backend->failures_ever + recovery->backend->journal.unanswered_writes;
    if (failures != recovery->failures_seen)
        recovery->good_probes = 0;
    recovery->failures_seen = failures;
}

static bool has_good_probes(struct recovery *recovery)
{
    notice_failures(recovery);
    return recovery->good_probes >= GOOD_PROBES_NEEDED;
}

static bool has_journal_entries(const struct recovery *recovery)
{
    return backend_status(recovery->backend) & BACKEND_JOURNALED;
}

static void forget_probes(struct recovery *recovery)
{
    recovery->good_probes = 0;
    memset(recovery->probe_sequences, 0, sizeof recovery->probe_sequences);
}

void recovery_begin_probe(struct recovery *recovery, micros now)
{
    recovery->last_probe = now;
    recovery->backend->wants_probe = false;
    recovery->sequence_under_way = journal_last_sequence(&recovery->backend->journal);
    notice_failures(recovery);
}

void recovery_end_probe(struct recovery *recovery, bool is_good, micros now)
{
    if (!is_good) {
        forget_probes(recovery);
        return;
    }
    uint64_t *sequences = recovery->probe_sequences;
    memmove(sequences + 1, sequences, (GOOD_PROBES_NEEDED - 1) * sizeof *sequences);
    sequences[0] = recovery->sequence_under_way;
    if (++recovery->good_probes == 1)
        recovery->good_since = now;
}

/* A backend that has never failed has no late write to wait for. Its first connection is no fault. */
void recovery_update_hint_state(struct recovery *recovery, micros now)
{
    struct backend *backend = recovery->backend;
    bool is_steady = has_good_probes(recovery) || (recovery->good_probes && !recovery->failures_seen);
    uint64_t connections = backend_monitor_connections(backend);
    backend->hints.answers_since = is_steady ? recovery->good_since : 0;
    if (connections > MAX(recovery->connections, 1U))
        backend->hints.reconnected_at = now;
    recovery->connections = connections;
}

micros recovery_probe_delay(const struct recovery *recovery, micros now)
{
    const struct backend *backend = recovery->backend;
    bool awaits_repair = has_journal_entries(recovery) && now >= recovery->next_repair;
    /* One that has never failed is down only for its hints, and needs just the probes. */
    bool is_urgent = backend_is_up(backend)
                         ? awaits_repair || backend->wants_probe
                         : !backend->failures_ever && recovery->good_probes < GOOD_PROBES_NEEDED;
    micros interval = is_urgent ? MIN(backend->probe_interval, FAST_PROBE_INTERVAL) : backend->probe_interval;
    return recovery->last_probe ? recovery->last_probe + interval - now : 0;
}

static bool may_repair_all(struct recovery *recovery, micros now)
{
    micros pending_since = journal_flush_pending_since(&recovery->backend->journal);
    return has_good_probes(recovery) &&
           (!pending_since || now - MAX(pending_since, recovery->good_since) >= QUIET_BEFORE_FLUSH);
}

struct journal_batch *recovery_next_repair(struct recovery *recovery, micros now)
{
    struct journal *journal = &recovery->backend->journal;
    if (!has_journal_entries(recovery) || now < recovery->next_repair)
        return NULL;
    /*
     * A client could keep resetting `good_probes`. So keys that were journaled before the last two good
     * probes began are repaired all the same.
     */
    if (!has_good_probes(recovery)) {
        uint64_t newest = recovery->probe_sequences[GOOD_PROBES_NEEDED - 1];
        return newest ? journal_list(journal, newest, REPAIR_BATCH_MAX) : NULL;
    }
    /*
     * A worker may add a failed write or a flush between the check and the listing, so it is checked again.
     */
    struct journal_batch *batch =
        may_repair_all(recovery, now) ? journal_list(journal, JOURNAL_ALL, REPAIR_BATCH_MAX) : NULL;
    if (batch && may_repair_all(recovery, now))
        return batch;
    free(batch);
    return NULL;
}

static bool awaits_marking_up(struct recovery *recovery)
{
    return !backend_is_up(recovery->backend) && !recovery->backend->held_down_since &&
           has_good_probes(recovery);
}

bool recovery_end_repair(struct recovery *recovery, enum repair_result result, micros now)
{
    if (result == REPAIR_FAILED)
        forget_probes(recovery);
    recovery->next_repair = result == REPAIR_REFUSED ? now + recovery->backend->probe_interval : 0;
    return result == REPAIR_CAUGHT_UP && awaits_marking_up(recovery);
}

bool recovery_may_mark_up(struct recovery *recovery)
{
    bool was_refused = recovery->next_repair != 0;
    return (!has_journal_entries(recovery) || was_refused) && awaits_marking_up(recovery);
}
