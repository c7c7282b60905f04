/* Finds, for each backend of a new configuration, the running backend that it continues. */
#pragma once

#include "topology/generation.h"

struct heirs {
    struct keymap by_address;
    struct candidate *candidates;
};

/* `previous` may be NULL. Returns false if memory runs out. Call heirs_destroy either way. */
bool heirs_init(struct heirs *heirs, const struct generation *previous, const struct config *next);
void heirs_destroy(struct heirs *heirs);

/*
 * A backend is known by its address, since its journal describes that server. Returns the one that this pool
 * has there, or else one of a pool that is gone, so that renaming loses nothing; or NULL. Each is given out
 * once.
 */
struct backend *heirs_claim(struct heirs *heirs, const struct pool_config *pool, size_t member);
