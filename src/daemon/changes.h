/* Tells the log how one generation differs from the one before it. */
#pragma once

#include "fleet/generation.h"

/* Pools and backends that come, go or change, and the share of keys that moves. */
void changes_log_reload(const struct generation *before, const struct generation *after);

void changes_log_warmup_end(const struct generation *before, const struct generation *after);
