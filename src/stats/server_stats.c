#include "stats/server_stats.h"

#include "base/macros.h"
#include "protocol/words.h"

/* Those of one process, such as pid, uptime and version, mean nothing for a fleet. */
const struct stat_field SERVER_STATS[] = {
    [SERVER_BYTES] = { "bytes", STAT_GAUGE },
    [SERVER_LIMIT] = { "limit_maxbytes", STAT_GAUGE },
    [SERVER_ITEMS] = { "curr_items", STAT_GAUGE },
    [SERVER_EVICTIONS] = { "evictions", STAT_COUNTER },
    { "total_items", STAT_COUNTER },
    { "reclaimed", STAT_COUNTER },
    { "expired_unfetched", STAT_COUNTER },
    { "evicted_unfetched", STAT_COUNTER },
    { "evicted_active", STAT_COUNTER },
    { "get_expired", STAT_COUNTER },
    { "get_flushed", STAT_COUNTER },
    { "store_too_large", STAT_COUNTER },
    { "store_no_memory", STAT_COUNTER },
    { "malloc_fails", STAT_COUNTER },
    { "direct_reclaims", STAT_COUNTER },
    { "crawler_reclaimed", STAT_COUNTER },
    { "crawler_items_checked", STAT_COUNTER },
    { "lru_crawler_starts", STAT_COUNTER },
    { "lru_maintainer_juggles", STAT_COUNTER },
    { "lru_bumps_dropped", STAT_COUNTER },
    { "lrutail_reflocked", STAT_COUNTER },
    { "moves_to_cold", STAT_COUNTER },
    { "moves_to_warm", STAT_COUNTER },
    { "moves_within_lru", STAT_COUNTER },
    { "slabs_moved", STAT_COUNTER },
    { "slab_reassign_rescues", STAT_COUNTER },
    { "slab_reassign_chunk_rescues", STAT_COUNTER },
    { "slab_reassign_evictions_nomem", STAT_COUNTER },
    { "slab_reassign_inline_reclaim", STAT_COUNTER },
    { "slab_reassign_busy_items", STAT_COUNTER },
    { "slab_reassign_busy_deletes", STAT_COUNTER },
    { "listen_disabled_num", STAT_COUNTER },
    { "time_in_listen_disabled_us", STAT_COUNTER },
    { "conn_yields", STAT_COUNTER },
    { "response_obj_oom", STAT_COUNTER },
    { "read_buf_oom", STAT_COUNTER },
    { "slab_global_page_pool", STAT_GAUGE },
    { "hash_bytes", STAT_GAUGE },
    { "lru_crawler_running", STAT_MAXIMUM },
    { "slab_reassign_running", STAT_MAXIMUM },
    { "hash_is_expanding", STAT_MAXIMUM },
    { "accepting_conns", STAT_MINIMUM },
    { "get_extstore", STAT_COUNTER },
    { "miss_from_extstore", STAT_COUNTER },
    { "extstore_compact_lost", STAT_COUNTER },
    { "extstore_compact_rescues", STAT_COUNTER },
    { "extstore_compact_skipped", STAT_COUNTER },
    { "extstore_page_allocs", STAT_COUNTER },
    { "extstore_page_evictions", STAT_COUNTER },
    { "extstore_page_reclaims", STAT_COUNTER },
    { "extstore_objects_evicted", STAT_COUNTER },
    { "extstore_objects_read", STAT_COUNTER },
    { "extstore_objects_written", STAT_COUNTER },
    { "extstore_bytes_evicted", STAT_COUNTER },
    { "extstore_bytes_written", STAT_COUNTER },
    { "extstore_bytes_read", STAT_COUNTER },
    { "extstore_pages_free", STAT_GAUGE },
    { "extstore_pages_used", STAT_GAUGE },
    { "extstore_objects_used", STAT_GAUGE },
    { "extstore_bytes_used", STAT_GAUGE },
    { "extstore_bytes_fragmented", STAT_GAUGE },
    { "extstore_limit_maxbytes", STAT_GAUGE },
    { "extstore_io_queue", STAT_GAUGE },
    { "max_connections", STAT_GAUGE, true },
    { "curr_connections", STAT_GAUGE, true },
    { "threads", STAT_GAUGE, true },
    { "total_connections", STAT_COUNTER, true },
    { "rejected_connections", STAT_COUNTER, true },
    { "cmd_get", STAT_COUNTER, true },
    { "cmd_set", STAT_COUNTER, true },
    { "cmd_flush", STAT_COUNTER, true },
    { "cmd_touch", STAT_COUNTER, true },
    { "cmd_meta", STAT_COUNTER, true },
    { "get_hits", STAT_COUNTER, true },
    { "get_misses", STAT_COUNTER, true },
    { "delete_misses", STAT_COUNTER, true },
    { "delete_hits", STAT_COUNTER, true },
    { "incr_misses", STAT_COUNTER, true },
    { "incr_hits", STAT_COUNTER, true },
    { "decr_misses", STAT_COUNTER, true },
    { "decr_hits", STAT_COUNTER, true },
    { "cas_misses", STAT_COUNTER, true },
    { "cas_hits", STAT_COUNTER, true },
    { "cas_badval", STAT_COUNTER, true },
    { "touch_hits", STAT_COUNTER, true },
    { "touch_misses", STAT_COUNTER, true },
    { "bytes_read", STAT_COUNTER, true },
    { "bytes_written", STAT_COUNTER, true },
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
        line.size -= slice_end(line)[-1] == '\r';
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
