/* Logs how one generation differs from the one before it. */
#pragma once

#include "topology/generation.h"

/* Pools and backends that come, go or change, and the share of keys that moves. */
void reload_log_changes(const struct generation *before, const struct generation *after);

void reload_log_warmup_end(const struct generation *before, const struct generation *after);
