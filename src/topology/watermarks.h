/* Decides, when a generation is published, which backends need a new watermark. See backend/watermark.h. */
#pragma once

#include "topology/generation.h"

/* On the main thread, before any request uses `generation`. */
void watermarks_update(const struct generation *generation, bool is_first);
