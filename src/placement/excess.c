#include "placement/excess.h"

#include <math.h>
#include <stdlib.h>

#include "placement/compare.h"
#include "placement/internal.h"
#include "placement/natural.h"
#include "placement/slots.h"

/* The margin is above a sample's error, which in a large fleet can be half of one member's share. */
static const double FAR_FACTOR = 1.5, FAR_MARGIN = 0.001;

/* Another order is worth advising if it moves at most this part of what the given one does. */
static const double BETTER_ORDER_FACTOR = 0.8;

#define USE_RING "placement ring moves only what it must, though changing to it moves most keys once"

struct excess {
    const struct placement *before, *after;
    double moved, least;
    bool is_discovered;
};

double excess_least(const struct placement *before, const struct placement *after, double moved)
{
    size_t *predecessors = compare_match_members(after, before);
    if (!predecessors)
        return moved;
    double least = 0;
    for (size_t member = 0; member < after->scheme.count; member++) {
        double old = predecessors[member] == NO_MEMBER ? 0 : placement_share(before, predecessors[member]);
        least += fmax(0, placement_share(after, member) - old);
    }
    free(predecessors);
    /* A sample's error, or rounding, could otherwise put the least above what moves. */
    return fmin(least, moved);
}

static bool is_far_above(double moved, double least)
{
    return moved > FAR_FACTOR * least && moved > least + FAR_MARGIN;
}

/* Fills `order` with the members' indexes, in the order in which the placement numbers them. */
static void list_by_number(const struct scheme *scheme, uint16_t *order)
{
    for (size_t member = 0; member < scheme->count; member++)
        order[member] = (uint16_t)member;
    if (scheme->rules.order == ORDER_NATURAL)
        natural_sort(scheme, order);
}

/* Each new member that can keep its number does, and the others fill the gaps. `list` starts zeroed. */
static bool keep_numbers(const struct excess *excess, struct member *list)
{
    const struct scheme *old = &excess->before->scheme, *new = &excess->after->scheme;
    size_t *successors = compare_match_members(excess->before, excess->after);
    uint16_t *order = calloc(old->count, sizeof *order);
    bool *is_listed = calloc(new->count, sizeof *is_listed);
    bool has_memory = successors && order && is_listed;
    if (has_memory)
        list_by_number(old, order);
    for (size_t number = 0; has_memory && number < MIN(old->count, new->count); number++) {
        size_t member = successors[order[number]];
        if (member == NO_MEMBER)
            continue;
        list[number] = new->members[member];
        is_listed[member] = true;
    }
    for (size_t member = 0, gap = 0; has_memory && member < new->count; member++) {
        if (is_listed[member])
            continue;
        while (list[gap].name)
            gap++;
        list[gap] = new->members[member];
    }
    free(successors);
    free(order);
    free(is_listed);
    return has_memory;
}

/* What would move with the new members in the advised order. Negative if memory runs out. */
static double moved_if_reordered(const struct excess *excess)
{
    size_t count = excess->after->scheme.count;
    struct member *list = calloc(count, sizeof *list);
    struct placement *reordered =
        list && keep_numbers(excess, list) ? placement_build(&excess->after->given, list, count) : NULL;
    double moved = reordered ? placement_moved(excess->before, reordered) : -1;
    placement_free(reordered);
    free(list);
    return moved;
}

/* The advice is tried first. With `must_be_near_least`, doing better is not enough. */
static bool advise_order(const struct excess *excess, bool must_be_near_least, struct error *advice)
{
    double moved = excess->is_discovered ? -1 : moved_if_reordered(excess);
    if (moved < 0 || moved > BETTER_ORDER_FACTOR * excess->moved ||
        (must_be_near_least && is_far_above(moved, excess->least)))
        return false;
    error_format(advice,
                 "keep each backend at its place in the list, add at the end, and fill a gap with a new "
                 "backend or the last one; that order moves %.2f%%",
                 100 * moved);
    return true;
}

static bool advise_for_jump_or_ch3(const struct excess *excess, struct error *advice)
{
    bool is_natural = excess->after->scheme.rules.order == ORDER_NATURAL;
    if (!excess->is_discovered && !is_natural)
        return advise_order(excess, false, advice);
    if (!excess->is_discovered && excess->before->scheme.rules.order != ORDER_NATURAL)
        error_format(advice, "order: natural numbers these backends otherwise than the old file does; "
                             "order: file can keep their numbers");
    else
        error_format(advice,
                     "backends are numbered by name, so their names must sort in the order that they had: "
                     "give a new one a name that sorts last, and remove only the last");
    return true;
}

static bool advise_for_modulo(const struct excess *excess, struct error *advice)
{
    if (!advise_order(excess, true, advice))
        error_format(advice, "modulo does that at most resizes; " USE_RING);
    return true;
}

/* What is true of some member that stays. */
struct staying {
    bool lacks_slots, changes_weight;
};

static struct staying survey_staying(const struct excess *excess)
{
    const struct scheme *old = &excess->before->scheme, *new = &excess->after->scheme;
    size_t *predecessors = compare_match_members(excess->after, excess->before);
    struct staying staying = { false, false };
    for (size_t member = 0; predecessors && member < new->count; member++) {
        if (predecessors[member] == NO_MEMBER)
            continue;
        staying.lacks_slots |= !slots_are_listed(&new->members[member]);
        staying.changes_weight |= scheme_weight(old, predecessors[member]) != scheme_weight(new, member);
    }
    free(predecessors);
    return staying;
}

/* Where every member that stays lists its slots, the file asks for just what moves. */
static bool advise_for_slots(const struct excess *excess, struct error *advice)
{
    struct staying staying = survey_staying(excess);
    if (!staying.lacks_slots)
        return false;
    if (excess->is_discovered)
        error_format(advice, "backends from DNS cannot list their slots; " USE_RING);
    else if (!advise_order(excess, true, advice))
        error_format(
            advice, "give the backends that stay the slots lines that chashd ring prints for the old file%s",
            staying.changes_weight ? ", and move ranges between them in place of changing weights" : "");
    return true;
}

/* For the kinds that number their members. Each returns false if it has no advice. */
static bool (*const ADVISERS[PLACEMENT_KIND_COUNT])(const struct excess *excess, struct error *advice) = {
    [PLACEMENT_MODULO] = advise_for_modulo,
    [PLACEMENT_SLOTS] = advise_for_slots,
    [PLACEMENT_JUMP] = advise_for_jump_or_ch3,
    [PLACEMENT_CH3] = advise_for_jump_or_ch3,
};

/* Other rules move keys in any order of the members, so there would be no least to compare with. */
static bool differ_only_in_members(const struct placement *before, const struct placement *after)
{
    struct placement_rules rules = before->scheme.rules;
    rules.order = after->scheme.rules.order;
    return placement_rules_equal(&rules, &after->scheme.rules);
}

static bool has_every_key_everywhere(struct copied_placement side)
{
    return side.copies == side.placement->scheme.count;
}

bool excess_find(struct copied_placement before, struct copied_placement after, double moved,
                 bool is_discovered, struct error *warning)
{
    enum placement_kind kind = after.placement->scheme.rules.kind;
    if (!ADVISERS[kind] || !differ_only_in_members(before.placement, after.placement) ||
        (has_every_key_everywhere(before) && has_every_key_everywhere(after)))
        return false;
    struct excess excess = { before.placement, after.placement, moved,
                             excess_least(before.placement, after.placement, moved), is_discovered };
    struct error advice;
    if (!is_far_above(moved, excess.least) || !ADVISERS[kind](&excess, &advice))
        return false;
    error_format(warning,
                 "this moves far more keys than it must: %.2f%%, where the least possible is %.2f%%; %s",
                 100 * moved, 100 * excess.least, advice.message);
    return true;
}
