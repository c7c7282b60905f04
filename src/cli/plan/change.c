#include "cli/plan/change.h"

#include <math.h>
#include <stdlib.h>

struct tally {
    struct change *change;
    size_t *rows;   /* for each new member, its index in the change's backends */
    double *shares; /* by old member, then by new member; only the pages that are written take memory */
};

static void list_old_backends(struct change *change, const struct placement *before)
{
    for (size_t member = 0; member < change->before->count; member++)
        change->backends[change->backend_count++] = (struct backend_change){
            .name = change->before->at[member].name,
            .kind = member_list_drains(change->after, change->before->at[member].name) ? BACKEND_DRAINED
                                                                                       : BACKEND_REMOVED,
            .before = placement_share(before, member),
        };
}

/* `rows` comes with each new member's index among the old ones, and NO_MEMBER is replaced here. */
static void list_new_backends(struct change *change, const struct placement *after, size_t *rows)
{
    for (size_t member = 0; member < change->after->count; member++) {
        enum backend_change_kind kind = BACKEND_KEPT;
        if (rows[member] == NO_MEMBER) {
            rows[member] = change->backend_count++;
            kind = member_list_drains(change->before, change->after->at[member].name) ? BACKEND_UNDRAINED
                                                                                      : BACKEND_ADDED;
        } else if (!address_equals(&change->before->addresses[rows[member]],
                                   &change->after->addresses[member])) {
            kind = BACKEND_READDRESSED;
        }
        struct backend_change *backend = &change->backends[rows[member]];
        backend->name = change->after->at[member].name;
        backend->kind = kind;
        backend->after = placement_share(after, member);
    }
}

static void add_piece(size_t from, size_t to, double fraction, void *context)
{
    struct tally *tally = context;
    struct change *change = tally->change;
    if (tally->rows[to] == from)
        return;
    tally->shares[from * change->after->count + to] += fraction;
    change->backends[from].lost += fraction;
    change->backends[tally->rows[to]].gained += fraction;
    change->moved += fraction;
}

static int compare_flows(const void *a, const void *b)
{
    const struct flow *left = a, *right = b;
    if (left->share != right->share)
        return left->share > right->share ? -1 : 1;
    if (left->from != right->from)
        return left->from < right->from ? -1 : 1;
    return (left->to > right->to) - (left->to < right->to);
}

/* Returns the share that a flow must now exceed to be among the largest. */
static double keep_largest_flows(struct change *change)
{
    qsort(change->flows, change->flow_count, sizeof *change->flows, compare_flows);
    if (change->flow_count < CHANGE_FLOWS_MAX)
        return 0;
    change->flow_count = CHANGE_FLOWS_MAX;
    return change->flows[CHANGE_FLOWS_MAX - 1].share;
}

enum { FLOWS_ROOM = 2 * CHANGE_FLOWS_MAX };

static void list_flows(struct change *change, const struct tally *tally)
{
    const double *share = tally->shares;
    double threshold = 0;
    size_t total = 0;
    for (size_t from = 0; from < change->before->count; from++)
        for (size_t to = 0; to < change->after->count; to++, share++) {
            total += *share > 0;
            if (*share > threshold)
                change->flows[change->flow_count++] = (struct flow){ from, tally->rows[to], *share };
            if (change->flow_count == FLOWS_ROOM)
                threshold = keep_largest_flows(change);
        }
    keep_largest_flows(change);
    change->flows_left_out = total - change->flow_count;
}

static bool measure(struct change *change, const struct placement *before, const struct placement *after)
{
    size_t old_count = change->before->count, new_count = change->after->count;
    struct tally tally = { change, compare_match_members(after, before),
                           calloc(old_count * new_count, sizeof(double)) };
    change->backends = calloc(old_count + new_count, sizeof *change->backends);
    change->flows = calloc(FLOWS_ROOM, sizeof *change->flows);
    bool has_memory = tally.rows && tally.shares && change->backends && change->flows;
    if (has_memory) {
        list_old_backends(change, before);
        list_new_backends(change, after, tally.rows);
        compare_owners(before, after, add_piece, &tally);
        list_flows(change, &tally);
        change->method = compare_method(before, after);
        change->sample_size = compare_sample_size(before, after);
        change->changes_prefix = strcmp(placement_rules_of(before)->hash_skip_prefix,
                                        placement_rules_of(after)->hash_skip_prefix) != 0;
        change->moved = fmin(change->moved, 1);
        change->least = excess_least(before, after, change->moved);
    }
    free(tally.rows);
    free(tally.shares);
    return has_memory;
}

bool change_measure(struct change *change, struct change_side before, struct change_side after)
{
    *change = (struct change){ .before = before.members, .after = after.members };
    struct placement *from = placement_build(before.rules, before.members->at, before.members->count);
    struct placement *to = placement_build(after.rules, after.members->at, after.members->count);
    struct copied_placement old = { from, before.copies }, new = { to, after.copies };
    bool measured = from && to && measure(change, from, to) && compare_copies(old, new, &change->copies);
    if (measured)
        excess_find(old, new, change->moved, after.is_discovered, &change->warning);
    placement_free(from);
    placement_free(to);
    return measured;
}

double change_readdressed(const struct change *change)
{
    double share = 0;
    for (size_t i = 0; i < change->backend_count; i++)
        if (change->backends[i].kind == BACKEND_READDRESSED)
            share += change->backends[i].after - change->backends[i].gained;
    return share;
}

void change_free(struct change *change)
{
    free(change->backends);
    free(change->flows);
}
