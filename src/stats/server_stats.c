#include "stats/server_stats.h"

#include "base/macros.h"
#include "protocol/words.h"

/* Those of one process, such as pid, uptime and version, mean nothing for a fleet. */
const struct stat_field SERVER_STATS[] = {
    [SERVER_BYTES] = { "bytes", .kind = STAT_GAUGE },
    [SERVER_LIMIT] = { "limit_maxbytes", .kind = STAT_GAUGE },
    [SERVER_ITEMS] = { "curr_items", .kind = STAT_GAUGE },
    [SERVER_EVICTIONS] = { "evictions", .kind = STAT_COUNTER },
    { "total_items", .kind = STAT_COUNTER },
    { "reclaimed", .kind = STAT_COUNTER },
    { "expired_unfetched", .kind = STAT_COUNTER },
    { "evicted_unfetched", .kind = STAT_COUNTER },
    { "evicted_active", .kind = STAT_COUNTER },
    { "get_expired", .kind = STAT_COUNTER },
    { "get_flushed", .kind = STAT_COUNTER },
    { "store_too_large", .kind = STAT_COUNTER },
    { "store_no_memory", .kind = STAT_COUNTER },
    { "malloc_fails", .kind = STAT_COUNTER },
    { "direct_reclaims", .kind = STAT_COUNTER },
    { "crawler_reclaimed", .kind = STAT_COUNTER },
    { "crawler_items_checked", .kind = STAT_COUNTER },
    { "lru_crawler_starts", .kind = STAT_COUNTER },
    { "lru_maintainer_juggles", .kind = STAT_COUNTER },
    { "lru_bumps_dropped", .kind = STAT_COUNTER },
    { "lrutail_reflocked", .kind = STAT_COUNTER },
    { "moves_to_cold", .kind = STAT_COUNTER },
    { "moves_to_warm", .kind = STAT_COUNTER },
    { "moves_within_lru", .kind = STAT_COUNTER },
    { "slabs_moved", .kind = STAT_COUNTER },
    { "slab_reassign_rescues", .kind = STAT_COUNTER },
    { "slab_reassign_chunk_rescues", .kind = STAT_COUNTER },
    { "slab_reassign_evictions_nomem", .kind = STAT_COUNTER },
    { "slab_reassign_inline_reclaim", .kind = STAT_COUNTER },
    { "slab_reassign_busy_items", .kind = STAT_COUNTER },
    { "slab_reassign_busy_deletes", .kind = STAT_COUNTER },
    { "listen_disabled_num", .kind = STAT_COUNTER },
    { "time_in_listen_disabled_us", .kind = STAT_COUNTER },
    { "conn_yields", .kind = STAT_COUNTER },
    { "response_obj_oom", .kind = STAT_COUNTER },
    { "read_buf_oom", .kind = STAT_COUNTER },
    { "slab_global_page_pool", .kind = STAT_GAUGE },
    { "hash_bytes", .kind = STAT_GAUGE },
    { "lru_crawler_running", .kind = STAT_MAXIMUM },
    { "slab_reassign_running", .kind = STAT_MAXIMUM },
    { "hash_is_expanding", .kind = STAT_MAXIMUM },
    { "accepting_conns", .kind = STAT_MINIMUM },
    { "get_extstore", .kind = STAT_COUNTER },
    { "miss_from_extstore", .kind = STAT_COUNTER },
    { "extstore_compact_lost", .kind = STAT_COUNTER },
    { "extstore_compact_rescues", .kind = STAT_COUNTER },
    { "extstore_compact_skipped", .kind = STAT_COUNTER },
    { "extstore_page_allocs", .kind = STAT_COUNTER },
    { "extstore_page_evictions", .kind = STAT_COUNTER },
    { "extstore_page_reclaims", .kind = STAT_COUNTER },
    { "extstore_objects_evicted", .kind = STAT_COUNTER },
    { "extstore_objects_read", .kind = STAT_COUNTER },
    { "extstore_objects_written", .kind = STAT_COUNTER },
    { "extstore_bytes_evicted", .kind = STAT_COUNTER },
    { "extstore_bytes_written", .kind = STAT_COUNTER },
    { "extstore_bytes_read", .kind = STAT_COUNTER },
    { "extstore_pages_free", .kind = STAT_GAUGE },
    { "extstore_pages_used", .kind = STAT_GAUGE },
    { "extstore_objects_used", .kind = STAT_GAUGE },
    { "extstore_bytes_used", .kind = STAT_GAUGE },
    { "extstore_bytes_fragmented", .kind = STAT_GAUGE },
    { "extstore_limit_maxbytes", .kind = STAT_GAUGE },
    { "extstore_io_queue", .kind = STAT_GAUGE },
    { "max_connections", .kind = STAT_GAUGE, .is_fleet_only = true },
    { "curr_connections", .kind = STAT_GAUGE, .is_fleet_only = true },
    { "threads", .kind = STAT_GAUGE, .is_fleet_only = true },
    { "total_connections", .kind = STAT_COUNTER, .is_fleet_only = true },
    { "rejected_connections", .kind = STAT_COUNTER, .is_fleet_only = true },
    { "cmd_get", .kind = STAT_COUNTER, .is_fleet_only = true },
    { "cmd_set", .kind = STAT_COUNTER, .is_fleet_only = true },
    { "cmd_flush", .kind = STAT_COUNTER, .is_fleet_only = true },
    { "cmd_touch", .kind = STAT_COUNTER, .is_fleet_only = true },
    { "cmd_meta", .kind = STAT_COUNTER, .is_fleet_only = true },
    { "get_hits", .kind = STAT_COUNTER, .is_fleet_only = true },
    { "get_misses", .kind = STAT_COUNTER, .is_fleet_only = true },
    { "delete_misses", .kind = STAT_COUNTER, .is_fleet_only = true },
    { "delete_hits", .kind = STAT_COUNTER, .is_fleet_only = true },
    { "incr_misses", .kind = STAT_COUNTER, .is_fleet_only = true },
    { "incr_hits", .kind = STAT_COUNTER, .is_fleet_only = true },
    { "decr_misses", .kind = STAT_COUNTER, .is_fleet_only = true },
    { "decr_hits", .kind = STAT_COUNTER, .is_fleet_only = true },
    { "cas_misses", .kind = STAT_COUNTER, .is_fleet_only = true },
    { "cas_hits", .kind = STAT_COUNTER, .is_fleet_only = true },
    { "cas_badval", .kind = STAT_COUNTER, .is_fleet_only = true },
    { "touch_hits", .kind = STAT_COUNTER, .is_fleet_only = true },
    { "touch_misses", .kind = STAT_COUNTER, .is_fleet_only = true },
    { "bytes_read", .kind = STAT_COUNTER, .is_fleet_only = true },
    { "bytes_written", .kind = STAT_COUNTER, .is_fleet_only = true },
};

_Static_assert(COUNT_OF(SERVER_STATS) == SERVER_STAT_COUNT, "SERVER_STAT_COUNT must follow the table");

void stat_combine(struct stat_value *value, enum stat_kind kind, uint64_t number)
{
    if (!value->is_known)
        value->number = number;
    else if (kind == STAT_MAXIMUM)
        value->number = MAX(value->number, number);
    else if (kind == STAT_MINIMUM)
        value->number = MIN(value->number, number);
    else
        value->number += number;
    value->is_known = true;
}

size_t stat_field_find(const struct stat_field *fields, size_t count, struct slice name)
{
    size_t i = 0;
    while (i < count && !slice_equals(name, slice_of(fields[i].name)))
        i++;
    return i;
}

bool stat_next_number(struct slice *lines, struct slice *name, uint64_t *number)
{
    for (struct slice line; (line = line_next(lines)).size;) {
        line = line_without_end(line);
        word_next(&line); /* STAT */
        *name = word_next(&line);
        if (word_to_uint64(word_next(&line), number) == NUMBER_EXACT)
            return true;
    }
    return false;
}

void server_stats_add_lines(struct server_stats *stats, struct slice lines)
{
    uint64_t number;
    for (struct slice name; stat_next_number(&lines, &name, &number);) {
        size_t i = stat_field_find(SERVER_STATS, SERVER_STAT_COUNT, name);
        if (i < SERVER_STAT_COUNT)
            stat_combine(&stats->values[i], SERVER_STATS[i].kind, number);
    }
}

bool server_stats_describe_cache(const struct server_stats *stats)
{
    for (size_t i = 0; i < SERVER_STAT_COUNT; i++) {
        if (stats->values[i].is_known && !SERVER_STATS[i].is_fleet_only)
            return true;
    }
    return false;
}

/* A worker that still has an older generation sums other backends, so it only repeats the last figures. */
void counter_carry_apply(struct counter_carry *carry, uint64_t serial, struct server_stats *sums)
{
    carry->serial = MAX(carry->serial, serial);
    for (size_t i = 0; i < SERVER_STAT_COUNT; i++) {
        struct stat_value *sum = &sums->values[i];
        if (SERVER_STATS[i].kind != STAT_COUNTER || !sum->is_known)
            continue;
        if (serial == carry->serial) {
            carry->carried[i] += carry->last[i] - MIN(carry->last[i], sum->number);
            carry->last[i] = sum->number;
        }
        sum->number = carry->last[i] + carry->carried[i];
    }
}
