#include "report/metrics.h"

#include <inttypes.h>

static const char *verb_name(size_t verb)
{
    return VERBS[verb].name.data;
}

static const char *failure_name(size_t failure)
{
    return FAILURES[failure].name;
}

static const struct dimension COMMAND = { "command", 0, VERB_COUNT - 1, verb_name };
static const struct dimension KEYED_COMMAND = { "command", 0, VERB_MN - 1, verb_name };
static const struct dimension CAUSE = { "cause", FAILURE_NONE + 1, FAILURE_COUNT - 1, failure_name };

#define PROCESS(field) .offset = offsetof(struct process_snapshot, field)
#define POOL(field) .offset = offsetof(struct pool_snapshot, field)
#define BACKEND(field) .offset = offsetof(struct backend_snapshot, field)

static const struct metric OF_PROCESS[] = {
    { PROCESS(pid), "pid" },
    { PROCESS(uptime), "uptime" },
    { PROCESS(time), "time" },
    { PROCESS(pointer_size), "pointer_size" },
    { PROCESS(user_time), "rusage_user", .in_millionths = true },
    { PROCESS(system_time), "rusage_system", .in_millionths = true },
    { PROCESS(cpu_time), NULL, "process_cpu_seconds_total", "User and system CPU time.",
      .in_millionths = true },
    { PROCESS(start_time), NULL, "process_start_time_seconds", "When the process started, as a Unix time." },
    { PROCESS(resident_bytes), "resident_bytes", "process_resident_memory_bytes", "Resident memory." },
    { PROCESS(workers), "threads", "chashd_workers", "Worker threads." },
    { PROCESS(max_connections), "max_connections", "chashd_max_connections",
      "The most clients of all pools together." },
    { PROCESS(buffered_bytes), "buffered_bytes", "chashd_buffered_bytes",
      "Memory that requests and replies hold." },
    { PROCESS(max_memory), "max_memory", "chashd_max_memory_bytes", "The limit on buffered bytes." },
    { PROCESS(generation), "config_generation" },
    { PROCESS(reloads), NULL, "chashd_config_reloads_total", "Reloads that took effect." },
    { PROCESS(reload_failures), "config_reload_failures", "chashd_config_reload_failures_total",
      "Reloads that were refused." },
    { PROCESS(last_reload_ok), "config_last_reload_ok", "chashd_config_last_reload_successful",
      "0 if the last reload was refused, and else 1." },
    { PROCESS(log_lines_dropped), "log_lines_dropped", "chashd_log_lines_dropped_total",
      "Lines that the log could not take." },
};

static const struct metric OF_POOL[] = {
    { POOL(backends), "backends", "chashd_pool_backends", "Backends that own keys." },
    { POOL(backends_up), "backends_up", "chashd_pool_backends_up", "Those of them that are up." },

    { POOL(connections), "curr_connections", "chashd_connections", "Clients connected now." },
    { POOL(counted.connections_accepted), "total_connections", "chashd_connections_accepted_total",
      "Clients accepted." },
    { POOL(counted.connections_rejected), "rejected_connections", "chashd_connections_rejected_total",
      "Clients turned away at a limit on connections." },
    { POOL(counted.connections_failed), "failed_connections", "chashd_connections_failed_total",
      "Client connections that were reset, or failed in TLS." },
    { POOL(counted.connections_shed), "shed_connections", "chashd_connections_shed_total",
      "Clients closed at max_memory." },
    { POOL(counted.connections_timed_out), "timed_out_connections", "chashd_connections_timed_out_total",
      "Clients closed by request_timeout or idle_timeout." },
    { POOL(counted.connections_isolated), "isolated_connections", "chashd_connections_isolated_total",
      "Times that a client was kept off the shared backend connections." },
    { POOL(counted.bytes_read), "bytes_read", "chashd_read_bytes_total", "Bytes read from clients." },
    { POOL(counted.bytes_written), "bytes_written", "chashd_written_bytes_total", "Bytes sent to clients." },

    { POOL(counted.commands), NULL, "chashd_requests_total", "Commands from clients; a multiget is one.",
      &COMMAND },
    { POOL(counted.hits), NULL, "chashd_hits_total", "Keys that were found, and writes that took effect.",
      &KEYED_COMMAND },
    { POOL(counted.misses), NULL, "chashd_misses_total", "Keys that were not found, and writes that did not.",
      &KEYED_COMMAND },
    { POOL(cmd_get), "cmd_get" },
    { POOL(cmd_set), "cmd_set" },
    { POOL(counted.commands[VERB_FLUSH_ALL]), "cmd_flush" },
    { POOL(cmd_touch), "cmd_touch" },
    { POOL(get_hits), "get_hits" },
    { POOL(get_misses), "get_misses" },
    { POOL(delete_misses), "delete_misses" },
    { POOL(delete_hits), "delete_hits" },
    { POOL(incr_misses), "incr_misses" },
    { POOL(incr_hits), "incr_hits" },
    { POOL(counted.misses[VERB_DECR]), "decr_misses" },
    { POOL(counted.hits[VERB_DECR]), "decr_hits" },
    { POOL(cas_misses), "cas_misses" },
    { POOL(counted.hits[VERB_CAS]), "cas_hits" },
    { POOL(counted.cas_conflicts), "cas_badval" },
    { POOL(touch_hits), "touch_hits" },
    { POOL(touch_misses), "touch_misses" },
    { POOL(counted.logins), "auth_cmds", "chashd_logins_total", "Logins by clients, right or wrong." },
    { POOL(counted.logins_failed), "auth_errors", "chashd_login_failures_total",
      "Logins with a wrong user or password." },

    { POOL(counted.bad_requests), "bad_requests", "chashd_bad_requests_total",
      "Requests refused as malformed or too large." },
    { POOL(counted.slow_requests), "slow_requests", "chashd_slow_requests_total",
      "Requests that took slow_log or longer." },
    { POOL(errors), "errors" },
    { POOL(counted.failures), "errors_", "chashd_errors_total", "Keys for which no backend answered.",
      &CAUSE },
    { POOL(counted.read_errors), "read_errors", "chashd_read_errors_total",
      "Lookups that failed, and were answered as on_read_error says." },
    { POOL(counted.failover_requests), "failover_requests", "chashd_failover_requests_total",
      "Keys sent to a stand-in." },
    { POOL(journal_keys), "journal_keys" },
    { POOL(journal_overflows), "journal_overflows" },
    { POOL(warmup_left), "warmup_seconds_left", "chashd_warmup_remaining_seconds",
      "Time until the warm-up ends; 0 if there is none." },
    { POOL(counted.keys_moved), "warmup_keys_moved", "chashd_warmup_keys_moved_total",
      "Keys that warm-ups moved to their new owner." },
    { POOL(counted.copies_filled), "copies_filled", "chashd_copies_filled_total",
      "Missing copies that were filled from another." },
    { POOL(counted.remote_reads), "zone_remote_reads", "chashd_zone_remote_reads_total",
      "Keys that clients read for which a backend in another zone was asked." },
    { POOL(is_sweeping), "sweep_running", "chashd_sweep_running", "1 while a sweep is due or under way." },
    { POOL(sweep_done), "sweep_progress", "chashd_sweep_progress_ratio",
      "The fraction of the sweep that is done; 1 if there is none.", .in_millionths = true },
    { POOL(sweep_seconds_left), "sweep_seconds_left", "chashd_sweep_remaining_seconds",
      "An estimate of the time that the sweep still needs, waits apart." },
    { POOL(sweep_backends_left), "sweep_backends_left", "chashd_sweep_backends_left",
      "Backends that the sweep has yet to finish." },
    { POOL(sweep_backends_waiting), "sweep_backends_waiting", "chashd_sweep_backends_waiting",
      "Those of them that are down, or wait for another try." },
    { POOL(counted.keys_listed), "sweep_keys_listed", "chashd_sweep_keys_listed_total",
      "Keys that sweeps have listed." },
    { POOL(counted.keys_deleted), "sweep_keys_deleted", "chashd_sweep_keys_deleted_total",
      "Keys deleted from a previous owner without a move." },
    { POOL(counted.sweep_retries), "sweep_retries", "chashd_sweep_retries_total",
      "Times that the sweep of a backend had to start again." },
    { POOL(resize_phase), NULL, "chashd_resize_phase",
      "The scheduled resize's phase: 0 none, 1 waiting, 2 moving, 3 closing, 4 done." },
    { POOL(resize_left), "resize_seconds_left", "chashd_resize_phase_remaining_seconds",
      "Time until that phase ends." },
    { POOL(hints_waiting), "hints_waiting", "chashd_hints_waiting",
      "This proxy's hints that are not known to be delivered." },
    { POOL(hints_unstored), "hints_unstored", "chashd_hints_unstored", "Those of them that no witness has." },
    { POOL(counted.hints_delivered), "hints_delivered", "chashd_hints_delivered_total",
      "Hints of any proxy that this one has delivered; each witness's copy is one." },
    { POOL(counted.hints_lost), "hints_lost", "chashd_hints_lost_total",
      "Hints that had to be dropped, and segments of hints that were missing or damaged." },
    { POOL(is_out_of_date), "config_out_of_date", "chashd_config_out_of_date",
      "1 if other proxies have a resize that this one's file lacks." },
    { POOL(lookups), "discovery_lookups", "chashd_discovery_lookups_total",
      "Lookups of the pool's members in DNS." },
    { POOL(lookup_failures), "discovery_failures", "chashd_discovery_failures_total",
      "Lookups that failed, listed nothing or were refused." },
    { POOL(lookup_is_failing), "discovery_failing", "chashd_discovery_failing",
      "1 if the last lookup failed, listed nothing or was refused." },
    { POOL(answered_at), "discovery_answered_at", "chashd_discovery_last_answer_timestamp_seconds",
      "When the last usable answer came, as a Unix time; 0 if none has." },
    { POOL(backends_listed), "discovery_listed", "chashd_discovery_listed_backends",
      "Backends in the last usable answer." },
    { POOL(backends_absent), "discovery_absent", "chashd_discovery_absent_backends",
      "Backends that still own keys, and that DNS does not list." },
};

static const struct metric OF_BACKEND[] = {
    { BACKEND(is_up), NULL, "chashd_backend_up", "1 if the backend is up, 0 if it is marked down." },
    { BACKEND(share), "share", "chashd_backend_share_ratio", "The fraction of keys that it owns.",
      .in_millionths = true },
    { BACKEND(is_leaving), "leaving", "chashd_backend_leaving",
      "1 if it was removed or drained, and stays only for a warm-up." },
    { BACKEND(is_drained), "drain", "chashd_backend_drained",
      "1 if drain has given its keys to the others." },
    { BACKEND(is_joining), "joining", "chashd_backend_joining",
      "1 if a resize that is yet to begin adds it." },
    { BACKEND(is_absent), "absent", "chashd_backend_absent", "1 if DNS no longer lists it." },
    { BACKEND(counted.requests), "requests", "chashd_backend_requests_total",
      "Requests for it; each key of a multiget is one." },
    { BACKEND(counted.replies), "replies" },
    { BACKEND(counted.hits), "hits", "chashd_backend_hits_total", "Lookups that found their key." },
    { BACKEND(counted.misses), "misses", "chashd_backend_misses_total", "Lookups that did not." },
    { BACKEND(counted.coalesced), "coalesced", "chashd_backend_coalesced_total",
      "Gets that took the reply of an identical one, and were not sent." },
    { BACKEND(counted.errors), "errors", "chashd_backend_errors_total", "Requests that got no reply." },
    { BACKEND(counted.connection_failures[FAILURE_TIMEOUT]), "timeouts" },
    { BACKEND(queue), "queue", "chashd_backend_queued_requests", "Requests that wait for its reply." },
    { BACKEND(latency_mean), "latency" },
    { BACKEND(latency_p99), "latency_p99" },
    { BACKEND(counted.latency_total), "latency_total" },
    { BACKEND(counted.bytes_read), "bytes_read", "chashd_backend_read_bytes_total", "Bytes read from it." },
    { BACKEND(counted.bytes_written), "bytes_written", "chashd_backend_written_bytes_total",
      "Bytes sent to it." },
    { BACKEND(connections), "connections", "chashd_backend_connections", "Connections open to it." },
    { BACKEND(counted.connection_failures), NULL, "chashd_backend_connection_failures_total",
      "Connections to it that failed, those of probes included.", &CAUSE },
    { BACKEND(times_down), "times_down", "chashd_backend_outages_total", "Times that it was marked down." },
    { BACKEND(journal_keys), "journal_keys", "chashd_backend_journal_keys",
      "Keys that it must delete before it serves them again." },
    { BACKEND(journal_overflows), "journal_overflows", "chashd_backend_journal_overflows_total",
      "Times that its journal was too small." },
    { BACKEND(has_hints), "has_hints", "chashd_backend_has_hints",
      "1 if another backend keeps hints for it." },
    { BACKEND(is_refilling), "refilling", "chashd_backend_refilling",
      "1 if it lacks copies that a sweep has yet to fill." },
    { BACKEND(refills), "refills", "chashd_backend_refills_total",
      "Times that it lost its keys and was full again." },
    { BACKEND(memory_used), "bytes", "chashd_backend_memory_used_bytes", "Memory that its items take.",
      .is_optional = true },
    { BACKEND(memory_limit), "limit_maxbytes", "chashd_backend_memory_limit_bytes",
      "Memory that it may use for items.", .is_optional = true },
    { BACKEND(items), "curr_items", "chashd_backend_items", "Items that it holds.", .is_optional = true },
    { BACKEND(evictions), "evictions", "chashd_backend_evictions_total",
      "Items that it dropped before they expired, to make room.", .is_optional = true },
};

const struct metrics PROCESS_METRICS = { OF_PROCESS, COUNT_OF(OF_PROCESS) };
const struct metrics POOL_METRICS = { OF_POOL, COUNT_OF(OF_POOL) };
const struct metrics BACKEND_METRICS = { OF_BACKEND, COUNT_OF(OF_BACKEND) };

uint64_t metric_value(const void *snapshot, size_t offset)
{
    uint64_t value;
    memcpy(&value, (const char *)snapshot + offset, sizeof value);
    return value;
}

bool metric_is_known(const struct metric *metric, const void *snapshot)
{
    const void *value = (const char *)snapshot + metric->offset;
    return !metric->is_optional || ((const struct stat_value *)value)->is_known;
}

void print_millionths(struct text *text, uint64_t value)
{
    text_printf(text, "%" PRIu64 ".%06" PRIu64, value / MILLION, value % MILLION);
}

void metric_print(struct text *text, const struct metric *metric, const void *snapshot, size_t index)
{
    uint64_t value = metric_value(snapshot, metric->offset + index * sizeof value);
    if (metric->in_millionths)
        print_millionths(text, value);
    else
        text_printf(text, "%" PRIu64, value);
}
