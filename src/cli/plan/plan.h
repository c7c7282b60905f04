/* The two files that `chashd plan` compares, and which of their pools stand for each other. */
#pragma once

#include "cli/plan/change.h"
#include "cli/pool_members.h"

struct plan {
    const struct tool *tool;
    struct config *before;
    struct config *after;
    struct pool_members *members_before;
    struct pool_members *members_after;
};

/* Takes NEW, once it is loaded. Accepts NULL. */
void plan_set_after(struct plan *plan, struct config *after);

/* Returns the index in `other` of the pool that stands for `pool`, or NO_POOL. */
size_t plan_counterpart(const struct plan *plan, const struct pool_config *pool, const struct config *other);

/* Whether --pool names it, or is not given. */
bool plan_wants(const struct plan *plan, const struct pool_config *pool);

bool plan_routes_differ(const struct plan *plan, const struct pool_config *before,
                        const struct pool_config *after);

/* `members` are those of the file that has the pool. It may ask DNS. */
bool plan_find_side(struct pool_members *members, const struct pool_config *pool, struct change_side *side,
                    struct error *error);

/* Prints the change's warning on stderr, if it has one. */
void plan_warn(const struct pool_config *pool, const struct change *change);

/* Either way, the caller calls change_free. */
bool plan_measure(const struct plan *plan, const struct pool_config *before, const struct pool_config *after,
                  struct change *change, struct error *error);
