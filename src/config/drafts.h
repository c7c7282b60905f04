/* Starts the drafts of a file's pools, in either dialect. */
#pragma once

#include "config/loader.h"

/* Makes room for the pools of the mapping at `field`. */
bool drafts_reserve(struct loader *loader, const struct field *field);

/* Adds the draft of the pool that `field` names and holds. Returns NULL on failure. */
struct draft *drafts_add(struct loader *loader, struct field field);
