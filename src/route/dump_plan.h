/* Which backends a dump lists, in which order, and whether that still holds after a reload. */
#pragma once

#include "base/text.h"
#include "topology/generation.h"

/* One backend of one pool. */
struct dump_source {
    struct backend *backend;
    size_t pool;    /* its index in the plan */
    bool is_member; /* or else only a warm-up has it */
    bool is_listed; /* to its end */
};

/* Start it as { 0 }. */
struct dump_plan {
    uint64_t serial;           /* of the generation that has `pools` */
    const struct pool **pools; /* the client's, and then those that routes lead to */
    size_t pool_count;
    struct text ownership; /* the same for generations that give each key the same owners */
    struct dump_source *sources;
    size_t source_count;
};

enum dump_plan_status { PLAN_VALID, PLAN_FORBIDDEN, PLAN_OUTDATED, PLAN_NO_MEMORY };

/*
 * Makes the plan for a client of `pool`, or carries it over to that generation. It holds its backends. After
 * PLAN_FORBIDDEN the last of its pools is one without allow_dump.
 */
enum dump_plan_status dump_plan_update(struct dump_plan *plan, const struct generation *generation,
                                       const struct pool *pool);

/* False for a backend that only had keys for a warm-up which has ended. */
bool dump_plan_needs(const struct dump_plan *plan, const struct dump_source *source);

/* Whether that backend of the source's pool has been listed to its end. */
bool dump_plan_has_listed(const struct dump_plan *plan, const struct dump_source *source,
                          const struct backend *backend);

void dump_plan_destroy(struct dump_plan *plan);
