/* The parts of `stats` that tell of discovery in words. Its numbers are in the table of metrics. */
#pragma once

#include "base/text.h"
#include "topology/generation.h"

/* Why the last lookup was of no use, without the name that it asked for; or "". It points into the report. */
const char *discovery_cause(const struct discovery_report *report);

/* Adds nothing for a pool without `discover`. `prefix` is as in stat_lines.h. */
void discovery_add_stats(struct text *text, const char *prefix, const struct pool *pool);

void discovery_add_settings(struct text *text, const struct config *config, const struct pool_config *pool);
