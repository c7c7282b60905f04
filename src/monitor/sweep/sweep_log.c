#include "monitor/sweep/sweep_log.h"

#include <inttypes.h>
#include <stdio.h>

static struct sweep_totals read_totals(const struct pool *pool)
{
    const struct pool_counters *counters = &pool->state->counters[SWEEPER_THREAD];
    return (struct sweep_totals){ counters->keys_listed, counters->keys_moved, counters->keys_deleted,
                                  counters->copies_filled };
}

void sweep_log_start(struct sweep_log *log, const struct pool *pool)
{
    if (!log->began)
        *log = (struct sweep_log){ clock_now(), .at_start = read_totals(pool) };
}

void sweep_log_deadline(struct sweep_log *log, const struct pool *pool)
{
    const struct warmups *warmups = &pool->warmups;
    bool is_past = warmups_unswept_resize(warmups) && warmups->at[warmups->count - 1].deadline &&
                   !warmups_time_left(warmups) && !resize_is_under_way(&pool->resize);
    if (is_past && !log->has_warned_of_deadline)
        log_warn("pool %s: the time for the warm-up has run out before the sweep is done; keys that have not "
                 "moved are deleted",
                 pool->config->name);
    log->has_warned_of_deadline = is_past;
}

void sweep_log_end(const struct sweep_log *log, const struct pool *pool, size_t given_up)
{
    struct sweep_totals now = read_totals(pool), then = log->at_start;
    if (!pool_unswept_resize(pool) && !given_up && now.filled == then.filled)
        return;
    char outcome[sizeof "has ended without 18446744073709551615 of its backends"] = "is done";
    if (given_up)
        snprintf(outcome, sizeof outcome, "has ended without %zu of its backends", given_up);
    log_info("pool %s: the sweep %s, after %.1f s: %" PRIu64 " keys listed, %" PRIu64 " moved, %" PRIu64
             " deleted, %" PRIu64 " copies filled",
             pool->config->name, outcome, (double)(clock_now() - log->began) / SECOND,
             now.listed - then.listed, now.moved - then.moved, now.deleted - then.deleted,
             now.filled - then.filled);
}
