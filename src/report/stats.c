#include "report/stats.h"

#include <stdio.h>

#include "report/discovery_stats.h"
#include "report/fleet_stats.h"
#include "report/fleet_totals.h"
#include "report/locate_stats.h"
#include "report/metrics.h"
#include "report/pool_health.h"
#include "report/pools_stats.h"
#include "report/readings.h"
#include "report/stat_lines.h"

static void add_metrics(struct text *text, const char *prefix, struct metrics metrics, const void *snapshot)
{
    for (const struct metric *metric = metrics.at; metric < metrics.at + metrics.count; metric++) {
        const struct dimension *by = metric->by;
        if (!metric_is_known(metric, snapshot))
            continue;
        for (size_t i = by ? by->first : 0; metric->stat && i <= (by ? by->last : 0); i++) {
            stat_begin(text, prefix);
            text_printf(text, "%s%s ", metric->stat, by ? by->name(i) : "");
            metric_print(text, metric, snapshot, i);
            text_add(text, SLICE("\r\n"));
        }
    }
}

static void add_health(struct text *text, const char *prefix, struct health health)
{
    stat_add_string(text, prefix, "health", health_word(&health));
    stat_begin(text, prefix);
    text_add(text, SLICE("health_reason "));
    health_add_reason(text, &health);
    text_add(text, SLICE("\r\n"));
}

static void add_general(struct text *text, const struct generation *generation, const struct pool *pool)
{
    struct process_snapshot process;
    struct pool_snapshot snapshot;
    struct target_pools targets;
    target_pools_find(generation, pool, &targets);
    snapshot_process(generation, &process);
    snapshot_pool(pool, SINCE_RESET, &snapshot);
    add_metrics(text, NULL, PROCESS_METRICS, &process);
    stat_add_string(text, NULL, "version", REPORTED_VERSION);
    stat_add_string(text, NULL, "libevent", event_get_version());
    stat_add_string(text, NULL, "pool", pool->config->name);
    add_health(text, NULL, health_of(pool, snapshot.backends_up, &targets));
    stat_add_number(text, NULL, "target_pools", targets.count);
    stat_add_string(text, NULL, "resize_phase", resize_phase_name(pool->resize.phase));
    add_metrics(text, NULL, POOL_METRICS, &snapshot);
    discovery_add_stats(text, NULL, pool);
    fleet_totals_add(text, generation, pool);
}

static void add_backends(struct text *text, const struct generation *generation, const struct pool *pool)
{
    struct backends_snapshot backends;
    text->failed |= !snapshot_backends(pool, SINCE_RESET, &backends);
    for (const struct backend_snapshot *backend = backends.at; backend < backends.at + backends.count;
         backend++) {
        stat_add_string(text, backend->name, "state",
                        backend->is_unwatched ? "drained"
                        : backend->is_up      ? "up"
                                              : "down");
        stat_add_string(text, backend->name, "down_reason", backend->down_reason);
        stat_add_string(text, backend->name, "address", backend->address);
        if (backend->zone)
            stat_add_word(text, backend->name, "zone", slice_of(backend->zone));
        add_metrics(text, backend->name, BACKEND_METRICS, backend);
    }
    backends_snapshot_free(&backends);
}

static void add_target_pool(struct text *text, const struct pool *pool)
{
    const char *name = pool->config->name;
    struct pool_snapshot snapshot;
    snapshot_pool(pool, SINCE_RESET, &snapshot);
    add_health(text, name, health_of(pool, snapshot.backends_up, NULL));
    stat_add_number(text, name, "backends", snapshot.backends);
    stat_add_number(text, name, "backends_up", snapshot.backends_up);
    stat_add_number(text, name, "config_out_of_date", snapshot.is_out_of_date);
    if (!pool->config->discover)
        return;
    stat_add_number(text, name, "discovery_failing", snapshot.lookup_is_failing);
    stat_add_number(text, name, "discovery_answered_at", snapshot.answered_at);
    stat_add_number(text, name, "discovery_absent", snapshot.backends_absent);
    discovery_add_stats(text, name, pool);
}

static void add_target_pools(struct text *text, const struct generation *generation, const struct pool *pool)
{
    struct target_pools targets;
    target_pools_find(generation, pool, &targets);
    for (size_t i = 0; i < targets.count; i++)
        add_target_pool(text, targets.at[i]);
}

/* Its health is its own, since its target pools are listed too. */
static void add_listed_pool(struct text *text, const struct generation *generation, const struct pool *pool)
{
    struct pool_snapshot snapshot;
    readings_want(pool);
    snapshot_pool(pool, SINCE_RESET, &snapshot);
    add_health(text, NULL, health_of(pool, snapshot.backends_up, NULL));
    stat_add_string(text, NULL, "resize_phase", resize_phase_name(pool->resize.phase));
    add_metrics(text, NULL, POOL_METRICS, &snapshot);
    discovery_add_stats(text, NULL, pool);
    add_backends(text, generation, pool);
}

static void add_pools(struct text *text, const struct generation *generation, const struct pool *pool)
{
    pools_add_stats(text, generation, pool, add_listed_pool);
}

static void add_hot_keys(struct text *text, const struct generation *generation, const struct pool *pool)
{
    struct hot_key keys[HOT_KEYS_LISTED];
    size_t count;
    text->failed |=
        !hot_keys_list(pool->state->samplers, pool->state->thread_count, clock_now(), keys, &count);
    for (size_t i = 0; i < count; i++) {
        char rank[32];
        snprintf(rank, sizeof rank, "%zu", i + 1);
        stat_add_word(text, rank, "key", (struct slice){ keys[i].bytes, keys[i].size });
        stat_add_number(text, rank, "per_second", keys[i].per_second);
    }
}

static const char *failover_name(const struct pool *pool)
{
    if (pool->failover_pool)
        return pool->failover_pool->config->name;
    return pool->config->failover == FAILOVER_NEXT ? "next" : "none";
}

/* Those that memcached has too go by its names. */
static void add_settings(struct text *text, const struct generation *generation, const struct pool *pool)
{
    const struct pool_config *config = pool->config;
    stat_add_number(text, NULL, "maxconns", generation->runtime->max_connections);
    stat_add_number(text, NULL, "num_threads", runtime_worker_count(generation->runtime));
    stat_add_number(text, NULL, "tcp_backlog", config->backlog);
    stat_add_number(text, NULL, "item_size_max", config->max_value);
    stat_add_string(text, NULL, "binding_protocol", "auto-negotiate");
    stat_add_string(text, NULL, "auth_enabled_sasl", config->auth_file ? "yes" : "no");
    stat_add_string(text, NULL, "auth_enabled_ascii", config->auth_file ? "yes" : "no");
    stat_add_string(text, NULL, "flush_enabled", config->allow_flush ? "yes" : "no");
    stat_add_string(text, NULL, "dump_enabled", config->allow_dump ? "yes" : "no");
    stat_add_string(text, NULL, "ssl_enabled", config->tls.enabled ? "yes" : "no");
    stat_add_number(text, NULL, "max_memory", generation->config->max_memory);
    stat_add_string(text, NULL, "watch", generation->config->watch ? "yes" : "no");
    stat_add_number(text, NULL, "connections", config->connections);
    stat_add_number(text, NULL, "timeout_ms", (uint64_t)(config->timeout / MILLISECOND));
    stat_add_number(text, NULL, "request_timeout_ms", (uint64_t)(config->request_timeout / MILLISECOND));
    stat_add_number(text, NULL, "idle_timeout_ms", (uint64_t)(config->idle_timeout / MILLISECOND));
    stat_add_number(text, NULL, "slow_log_ms", (uint64_t)(config->slow_log / MILLISECOND));
    stat_add_string(text, NULL, "on_read_error", config->on_read_error == READ_ERROR_MISS ? "miss" : "error");
    stat_add_number(text, NULL, "failure_limit", config->failure_limit);
    stat_add_number(text, NULL, "probe_interval_ms", (uint64_t)(config->probe_interval / MILLISECOND));
    stat_add_string(text, NULL, "failover", failover_name(pool));
    stat_add_number(text, NULL, "failover_ttl_ms", (uint64_t)(config->failover_ttl / MILLISECOND));
    stat_add_number(text, NULL, "journal_limit", config->journal_limit);
    stat_add_string(text, NULL, "journal_overflow",
                    config->journal_overflow == OVERFLOW_KEEP ? "keep" : "flush");
    stat_add_number(text, NULL, "warmup_ms", (uint64_t)(config->warmup / MILLISECOND));
    stat_add_string(text, NULL, "sweep", config->sweep ? "yes" : "no");
    stat_add_number(text, NULL, "sweep_rate", config->sweep_rate);
    stat_add_number(text, NULL, "copies", config->copies_are_all ? pool->layout->copies : config->copies);
    if (generation->config->zone)
        stat_add_word(text, NULL, "zone", slice_of(generation->config->zone));
    stat_add_string(text, NULL, "coordinate", config->coordinate ? "yes" : "no");
    if (config->coordinate)
        stat_add_string(text, NULL, "board_key",
                        record_key_of(RECORD_BOARD, record_pool_id(config->name)).text);
    discovery_add_settings(text, generation->config, config);
}

static void add_sizes(struct text *text, const struct generation *generation, const struct pool *pool)
{
    stat_add_string(text, NULL, "sizes_status", "disabled");
}

static const struct {
    const char *name;
    void (*add)(struct text *text, const struct generation *generation, const struct pool *pool);
} GROUPS[] = {
    { "", add_general },          { "backends", add_backends }, { "hotkeys", add_hot_keys },
    { "settings", add_settings }, { "sizes", add_sizes },       { "targets", add_target_pools },
    { "pools", add_pools },
};

static void answer_with_group(const struct generation *generation, const struct pool *pool,
                              struct request *request)
{
    for (size_t i = 0; i < COUNT_OF(GROUPS); i++) {
        if (slice_equals(request->command->key, slice_of(GROUPS[i].name))) {
            struct text text = { 0 };
            GROUPS[i].add(&text, generation, pool);
            stat_lines_send(&text, request);
            return;
        }
    }
    request_answer(request, REPLY_ERROR, SLICE("ERROR\r\n"));
}

void stats_answer(struct generation_ref *ref, const struct pool *pool, struct request *request)
{
    struct slice group = request->command->key;
    if (slice_equals(group, SLICE("reset"))) {
        snapshot_reset_baseline(pool);
        request_answer(request, REPLY_STATS, SLICE("RESET\r\n"));
    } else if (!group.size || slice_equals(group, SLICE("backends"))) {
        fleet_totals_await(ref, pool, request, answer_with_group);
    } else if (slice_starts_with(group, SLICE("locate"))) {
        locate_stats_answer(ref->generation, pool, request);
    } else if (!fleet_stats_answer(ref, pool, request)) {
        answer_with_group(ref->generation, pool, request);
    }
}
