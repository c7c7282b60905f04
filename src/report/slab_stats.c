/*
 * Servers with another -f or -n give one class number different chunk sizes. Their classes are still combined
 * by number, since `stats items` and a dump tell nothing else. chunk_size is then the largest, so that it
 * bounds every item in the class, and chunk_size_min shows that the class is mixed.
 */
#include "report/slab_stats.h"

#include <stdio.h>

#include "protocol/words.h"
#include "report/stat_lines.h"

enum { CHUNK_SIZE, CHUNK_SIZE_MIN };

static const struct stat_field FIELDS[] = {
    [CHUNK_SIZE] = { "chunk_size", .kind = STAT_MAXIMUM },
    [CHUNK_SIZE_MIN] = { "chunk_size_min", .kind = STAT_MINIMUM },
    { "chunks_per_page", .kind = STAT_MINIMUM },
    { "total_pages", .kind = STAT_GAUGE },
    { "total_chunks", .kind = STAT_GAUGE },
    { "used_chunks", .kind = STAT_GAUGE },
    { "free_chunks", .kind = STAT_GAUGE },
    { "free_chunks_end", .kind = STAT_GAUGE },
    { "get_hits", .kind = STAT_COUNTER },
    { "cmd_set", .kind = STAT_COUNTER },
    { "delete_hits", .kind = STAT_COUNTER },
    { "incr_hits", .kind = STAT_COUNTER },
    { "decr_hits", .kind = STAT_COUNTER },
    { "cas_hits", .kind = STAT_COUNTER },
    { "cas_badval", .kind = STAT_COUNTER },
    { "touch_hits", .kind = STAT_COUNTER },
    { "number", .kind = STAT_GAUGE },
    { "number_hot", .kind = STAT_GAUGE },
    { "number_warm", .kind = STAT_GAUGE },
    { "number_cold", .kind = STAT_GAUGE },
    { "number_temp", .kind = STAT_GAUGE },
    { "age_hot", .kind = STAT_MAXIMUM },
    { "age_warm", .kind = STAT_MAXIMUM },
    { "age", .kind = STAT_MAXIMUM },
    { "mem_requested", .kind = STAT_GAUGE },
    { "evicted", .kind = STAT_COUNTER },
    { "evicted_nonzero", .kind = STAT_COUNTER },
    { "evicted_time", .kind = STAT_MAXIMUM },
    { "outofmemory", .kind = STAT_COUNTER },
    { "tailrepairs", .kind = STAT_COUNTER },
    { "reclaimed", .kind = STAT_COUNTER },
    { "expired_unfetched", .kind = STAT_COUNTER },
    { "evicted_unfetched", .kind = STAT_COUNTER },
    { "evicted_active", .kind = STAT_COUNTER },
    { "crawler_reclaimed", .kind = STAT_COUNTER },
    { "crawler_items_checked", .kind = STAT_COUNTER },
    { "lrutail_reflocked", .kind = STAT_COUNTER },
    { "moves_to_cold", .kind = STAT_COUNTER },
    { "moves_to_warm", .kind = STAT_COUNTER },
    { "moves_within_lru", .kind = STAT_COUNTER },
    { "direct_reclaims", .kind = STAT_COUNTER },
    { "hits_to_hot", .kind = STAT_COUNTER },
    { "hits_to_warm", .kind = STAT_COUNTER },
    { "hits_to_cold", .kind = STAT_COUNTER },
    { "hits_to_temp", .kind = STAT_COUNTER },
};

_Static_assert(COUNT_OF(FIELDS) == SLAB_FIELD_COUNT, "SLAB_FIELD_COUNT must follow the table");

/* `name` is "CLASS:FIELD". */
static void add_to_class(struct slab_stats *stats, struct slice name, uint64_t number)
{
    const char *colon = memchr(name.data, ':', name.size);
    uint64_t id;
    if (!colon || word_to_uint64(slice_between(name.data, colon), &id) != NUMBER_EXACT || id >= SLAB_CLASSES)
        return;
    size_t i = stat_field_find(FIELDS, SLAB_FIELD_COUNT, slice_between(colon + 1, slice_end(name)));
    if (i < SLAB_FIELD_COUNT)
        stat_combine(&stats->values[id][i], FIELDS[i].kind, number);
    if (i == CHUNK_SIZE)
        stat_combine(&stats->values[id][CHUNK_SIZE_MIN], STAT_MINIMUM, number);
}

void slab_stats_add_lines(struct slab_stats *stats, struct slice lines)
{
    const struct slice items = SLICE("items:");
    uint64_t number;
    for (struct slice name; stat_next_number(&lines, &name, &number);) {
        if (slice_equals(name, SLICE("total_malloced")))
            stats->total_malloced += number;
        else
            add_to_class(stats, slice_starts_with(name, items) ? slice_after(name, items.size) : name,
                         number);
    }
}

static bool is_mixed(const struct stat_value *values)
{
    return values[CHUNK_SIZE_MIN].number != values[CHUNK_SIZE].number;
}

static void write_classes(struct text *text, const struct slab_stats *stats, const char *start)
{
    for (unsigned id = 0; id < SLAB_CLASSES; id++) {
        const struct stat_value *values = stats->values[id];
        char prefix[32];
        snprintf(prefix, sizeof prefix, "%s%u", start, id);
        for (size_t i = 0; i < SLAB_FIELD_COUNT; i++) {
            if (values[i].is_known && (i != CHUNK_SIZE_MIN || is_mixed(values)))
                stat_add_number(text, prefix, FIELDS[i].name, values[i].number);
        }
    }
}

void slab_stats_write_items(struct text *text, const struct slab_stats *stats)
{
    write_classes(text, stats, "items:");
}

void slab_stats_write_slabs(struct text *text, const struct slab_stats *stats)
{
    uint64_t active = 0;
    for (unsigned id = 0; id < SLAB_CLASSES; id++)
        active += stats->values[id][CHUNK_SIZE].is_known;
    write_classes(text, stats, "");
    stat_add_number(text, NULL, "active_slabs", active);
    stat_add_number(text, NULL, "total_malloced", stats->total_malloced);
}
