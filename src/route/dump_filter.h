/* Which of a backend's keys belong in a dump: those that it serves, unless another backend has given them. */
#pragma once

#include "base/output.h"
#include "link/listing.h"
#include "route/dump_plan.h"

struct dump_filter {
    uint64_t classes;
    struct output *output;
    struct loop *loop;
    struct task *on_checked;        /* deferred when a check ends */
    LIST_HEAD(, dump_check) checks; /* keys that wait for other backends' answers */
    size_t check_count;
};

/* Adds the key's line to the output, now or after a check, or drops it. Returns false if memory runs out. */
bool dump_filter_take(struct dump_filter *filter, struct generation_ref *ref, const struct dump_plan *plan,
                      const struct dump_source *source, const struct listed_key *key);

/* The checks that are under way end on their own, and add nothing. */
void dump_filter_abandon(struct dump_filter *filter);
