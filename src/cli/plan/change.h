/*
 * What a reload would do to one pool's keys: the numbers behind `chashd plan`. Shares are of the pool's keys.
 */
#pragma once

#include "config/config.h"
#include "placement/compare.h"
#include "placement/compare_copies.h"
#include "placement/excess.h"

/*
 * How many of the largest flows are kept: every pair among 100 backends, or all that adding one to 10,000
 * makes.
 */
enum { CHANGE_FLOWS_MAX = 10000 };

enum backend_change_kind {
    BACKEND_KEPT,
    BACKEND_READDRESSED,
    BACKEND_ADDED,
    BACKEND_REMOVED,
    BACKEND_DRAINED,
    BACKEND_UNDRAINED
};

struct backend_change {
    const char *name;
    enum backend_change_kind kind;
    double before;
    double after;
    double lost;
    double gained;
};

struct flow {
    size_t from; /* indexes into a change's backends */
    size_t to;
    double share;
};

/* What places a pool's keys, before the reload or after it. */
struct change_side {
    const struct placement_rules *rules;
    const struct member_list *members;
    unsigned copies; /* no more than there are members */
    bool is_discovered;
};

struct change {
    const struct member_list *before;
    const struct member_list *after;
    enum compare_method method;
    size_t sample_size;
    bool changes_prefix; /* hash_skip_prefix, so half of the sample has one */
    double moved;
    double least; /* what must move for each backend to get its new share */
    struct copies_change copies;
    struct error warning; /* that far more moves than must; empty if not */

    struct backend_change *backends; /* the old ones in their order, then the added ones */
    size_t backend_count;
    struct flow *flows; /* the largest first */
    size_t flow_count;
    size_t flows_left_out;
};

/*
 * The members must outlive the change. Returns false if memory runs out. Either way, the caller calls
 * change_free.
 */
bool change_measure(struct change *change, struct change_side before, struct change_side after);
void change_free(struct change *change);

/* The share that keeps its backend, but whose backend has a new address. */
double change_readdressed(const struct change *change);
