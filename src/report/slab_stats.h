/* Combines servers' answers to `stats items` or `stats slabs`, class by class. */
#pragma once

#include "base/text.h"
#include "stats/server_stats.h"

/* memcached numbers its classes from 1 to 63. */
enum { SLAB_CLASSES = 64, SLAB_FIELD_COUNT = 45 };

/* Start it with zeros. */
struct slab_stats {
    struct stat_value values[SLAB_CLASSES][SLAB_FIELD_COUNT];
    uint64_t total_malloced;
};

/* Takes an answer to either command. */
void slab_stats_add_lines(struct slab_stats *stats, struct slice lines);

void slab_stats_write_items(struct text *text, const struct slab_stats *stats);
void slab_stats_write_slabs(struct text *text, const struct slab_stats *stats);
