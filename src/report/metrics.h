/* The one table of what chashd reports: each metric's place in a snapshot, its names, and what it means. */
#pragma once

#include "base/text.h"
#include "report/snapshot.h"

/* What a metric with several values is split by. */
struct dimension {
    const char *label;
    size_t first, last;
    const char *(*name)(size_t index);
};

struct metric {
    size_t offset;          /* in its snapshot */
    const char *stat;       /* NULL if `stats` leaves it out; with a dimension, the start of each name */
    const char *prometheus; /* NULL if Prometheus does; a counter if it ends in _total, else a gauge */
    const char *help;
    const struct dimension *by;
    bool in_millionths;
    bool is_optional; /* it is a struct stat_value, and is left out while that is not known */
};

struct metrics {
    const struct metric *at;
    size_t count;
};

extern const struct metrics PROCESS_METRICS, POOL_METRICS, BACKEND_METRICS;

/* The number at that offset in a snapshot. */
uint64_t metric_value(const void *snapshot, size_t offset);

bool metric_is_known(const struct metric *metric, const void *snapshot);

/* Adds the metric's value, as a number. `index` is its place in the dimension, or 0. */
void metric_print(struct text *text, const struct metric *metric, const void *snapshot, size_t index);

void print_millionths(struct text *text, uint64_t value);
