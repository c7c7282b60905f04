/* Logs the phases of scheduled resizes. */
#pragma once

#include "topology/generation.h"

/* For a generation that is about to be published. `before` is NULL at the start. */
void resize_log_phases(const struct generation *before, const struct generation *after);
