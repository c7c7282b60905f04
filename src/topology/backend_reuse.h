/*
 * At a reload, finds the running backend that each member continues, so that its connections, health and
 * journal are kept. A backend is known by its address, since its journal describes the server there.
 */
#pragma once

#include "topology/generation.h"

struct backend_reuse {
    struct keymap by_address;
    struct candidate *candidates;
};

/* `previous` may be NULL. Returns false if memory runs out. Call backend_reuse_destroy either way. */
bool backend_reuse_init(struct backend_reuse *reuse, const struct generation *previous,
                        const struct config *next);

/* The same for the backends of one layout, which belongs to the named pool. */
bool backend_reuse_init_from_layout(struct backend_reuse *reuse, const struct layout *layout,
                                    const char *pool);

void backend_reuse_destroy(struct backend_reuse *reuse);

/*
 * Returns the backend that the named pool has at `address`. Failing that it returns one of a pool that is
 * gone, so that renaming a pool loses nothing, or NULL. Of several it prefers the one with the member's name.
 * Each backend is given out once.
 */
struct backend *backend_reuse_claim(struct backend_reuse *reuse, const struct address *address,
                                    const char *pool, const char *name);
