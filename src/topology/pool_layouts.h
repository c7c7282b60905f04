/* Builds a pool's layout, and that of its `resize`, on the backends that are running already. */
#pragma once

#include "topology/backend_reuse.h"

/* What one pool is built from. */
struct pool_source {
    struct runtime *runtime;
    const struct pool *previous; /* the running pool of the same name, or NULL */
    const struct member_list *members;
    struct backend_reuse *reuse;
};

/*
 * Returns one layout, held, or NULL if memory runs out. `chosen` has the backends of the pool's other new
 * layouts, by address_key.
 */
struct layout *pool_build_layout(const struct pool_source *source, const struct pool_config *settings,
                                 const struct member_list *members, const struct keymap *chosen);

/* Sets `layout` and `resize`, in the phase that the clock shows. Returns false if memory runs out. */
bool pool_build_layouts(struct pool *pool, const struct pool_source *source);
