/*
 * A pool's members with `drain`. No layout has them, so each is a removed backend: it stays connected for its
 * warm-up, and is then left alone. Unlike a removed one it is still reported, and is expected back.
 */
#pragma once

#include "topology/generation.h"

struct drained_member {
    const struct member *member;
    const struct address *address;
    const struct backend *leaving; /* the backend that a warm-up still has at that address, or NULL */
    bool is_swept;                 /* a sweep has taken its keys off it */
};

/*
 * Sets `drained`, once the pool has its `backends`. It leaves out a member that owns keys until a waiting
 * resize begins. `previous` may be NULL. Returns false if memory runs out.
 */
bool drained_list(struct pool *pool, const struct member_list *members, const struct pool *previous);

/*
 * Has each backend that comes back from a drain flushed before it serves, if it may hold values that were
 * overwritten or deleted meanwhile. Call it when the backends of `generation` are configured, before it is
 * published. `previous` may be NULL.
 */
void drained_flush_returning(const struct generation *generation, const struct generation *previous);
