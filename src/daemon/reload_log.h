/* Logs how one generation differs from the one before it. */
#pragma once

#include "daemon/notes.h"
#include "topology/leftovers.h"

/*
 * Pools and backends that come, go or change, and the share of keys that moves. It is slow, and may run on
 * any thread; `after` need not be finished.
 */
void reload_log_changes(const struct generation *before, const struct generation *after, struct notes *notes);

/* Warns of backends that get keys back. Call it once the generation that they return in is published. */
void reload_log_old_values(const struct leftovers *leftovers, struct notes *notes);

void reload_log_warmup_end(const struct generation *before, const struct generation *after);

/* For a process that is stopping. The next one will not know of those resizes, and so cannot warn of them. */
void reload_log_unfinished_sweeps(const struct generation *generation);
