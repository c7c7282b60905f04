/* The prefixes whose keys a reload sends to another pool. */
#pragma once

#include "topology/generation.h"

struct route_change {
    struct slice prefix;
    const struct pool *from; /* of the generation before */
    const struct pool *to;   /* of the one after */
};

/*
 * Calls `visit` for each, until that returns false, and returns whether it never did. There are at most as
 * many calls as the two generations have routes. A prefix can recur.
 */
bool route_changes_visit(const struct generation *before, const struct generation *after,
                         bool (*visit)(const struct route_change *change, void *context), void *context);
