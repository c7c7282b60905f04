/* The figures and states in a report: what they come to since the last refresh, and how they are spelled. */
#pragma once

#include "cli/status/query.h"

enum { FIGURE_MAX = 32 };

/* A row of counters, and the same row earlier, which is empty if there is none. */
struct change {
    const struct status_row *now;
    struct status_row before;
};

double status_growth(struct change change, const char *name);

/* Each returns `figure`. A brief count is at most five characters, as in 12.3M. */
const char *status_spell_count(char figure[FIGURE_MAX], double count, bool is_brief);
const char *status_spell_ratio(char figure[FIGURE_MAX], double hits, double misses);

/* Adds a pool's health or a backend's state, padded to `width`. */
void status_add_state(struct text *report, const char *state, size_t width, bool has_colour);
