/* The one table of what chashd reports: each figure's place in a reading, its names, and what it means. */
#pragma once

#include "base/text.h"
#include "report/reading.h"

/* What a figure with several values is split by. */
struct dimension {
    const char *label;
    size_t first, last;
    const char *(*name)(size_t index);
};

struct figure {
    size_t offset;      /* in its reading */
    const char *stat;   /* NULL if `stats` leaves it out; with a dimension, the start of each name */
    const char *metric; /* NULL if Prometheus does; a counter if it ends in _total, else a gauge */
    const char *help;
    const struct dimension *by;
    bool in_millionths;
};

struct figures {
    const struct figure *at;
    size_t count;
};

extern const struct figures PROCESS_FIGURES, POOL_FIGURES, BACKEND_FIGURES;

/* The number at that offset in a reading. */
uint64_t figure_value(const void *reading, size_t offset);

/* Adds the figure's value, as a number. `index` is its place in the dimension, or 0. */
void figure_print(struct text *text, const struct figure *figure, const void *reading, size_t index);

void print_millionths(struct text *text, uint64_t value);
