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

/* Sets `layout` and `resize`, in the phase that the clock shows. Returns false if memory runs out. */
bool pool_build_layouts(struct pool *pool, const struct pool_source *source);
