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
    [CHUNK_SIZE] = { "chunk_size", STAT_MAXIMUM },
    [CHUNK_SIZE_MIN] = { "chunk_size_min", STAT_MINIMUM },
    { "chunks_per_page", STAT_MINIMUM },
    { "total_pages", STAT_GAUGE },
    { "total_chunks", STAT_GAUGE },
    { "used_chunks", STAT_GAUGE },
    { "free_chunks", STAT_GAUGE },
    { "free_chunks_end", STAT_GAUGE },
    { "get_hits", STAT_COUNTER },
    { "cmd_set", STAT_COUNTER },
    { "delete_hits", STAT_COUNTER },
    { "incr_hits", STAT_COUNTER },
    { "decr_hits", STAT_COUNTER },
    { "cas_hits", STAT_COUNTER },
    { "cas_badval", STAT_COUNTER },
    { "touch_hits", STAT_COUNTER },
    { "number", STAT_GAUGE },
    { "number_hot", STAT_GAUGE },
    { "number_warm", STAT_GAUGE },
    { "number_cold", STAT_GAUGE },
    { "number_temp", STAT_GAUGE },
    { "age_hot", STAT_MAXIMUM },
    { "age_warm", STAT_MAXIMUM },
    { "age", STAT_MAXIMUM },
    { "mem_requested", STAT_GAUGE },
    { "evicted", STAT_COUNTER },
    { "evicted_nonzero", STAT_COUNTER },
    { "evicted_time", STAT_MAXIMUM },
    { "outofmemory", STAT_COUNTER },
    { "tailrepairs", STAT_COUNTER },
    { "reclaimed", STAT_COUNTER },
    { "expired_unfetched", STAT_COUNTER },
    { "evicted_unfetched", STAT_COUNTER },
    { "evicted_active", STAT_COUNTER },
    { "crawler_reclaimed", STAT_COUNTER },
    { "crawler_items_checked", STAT_COUNTER },
    { "lrutail_reflocked", STAT_COUNTER },
    { "moves_to_cold", STAT_COUNTER },
    { "moves_to_warm", STAT_COUNTER },
    { "moves_within_lru", STAT_COUNTER },
    { "direct_reclaims", STAT_COUNTER },
    { "hits_to_hot", STAT_COUNTER },
    { "hits_to_warm", STAT_COUNTER },
    { "hits_to_cold", STAT_COUNTER },
    { "hits_to_temp", STAT_COUNTER },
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
