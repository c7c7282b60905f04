#include "placement/compare.h"

#include <stdlib.h>

#include "placement/arcs.h"
#include "placement/internal.h"

/* Beyond these, a sample is far quicker than the exact answer. */
enum { EXACT_PERIOD_MAX = 1 << 22, EXACT_TIE_MAX = 64 };

/* The most rendezvous scores that one sample may cost. */
enum { SAMPLE_SCORES_MAX = 500000000 };

struct comparison {
    const struct placement *before;
    const struct placement *after;
    void (*visit)(size_t from, size_t to, double fraction, void *context);
    void *context;
};

static uint64_t least_common_multiple(uint64_t a, uint64_t b)
{
    uint64_t divisor = a;
    for (uint64_t other = b; other;) {
        uint64_t remainder = divisor % other;
        divisor = other;
        other = remainder;
    }
    return a / divisor * b;
}

static bool has_plain_arcs(const struct placement *placement)
{
    return scheme_is_ring(&placement->scheme) && placement->lookup != LOOKUP_TABLE &&
           (placement->scheme.kind->ties != TIE_SHARED || placement->ring.longest_tie <= EXACT_TIE_MAX);
}

static bool arcs_line_up(const struct placement *before, const struct placement *after)
{
    return has_plain_arcs(before) && has_plain_arcs(after) &&
           before->scheme.kind->runs_downward == after->scheme.kind->runs_downward;
}

static bool tables_repeat_soon(const struct placement *before, const struct placement *after)
{
    return before->lookup == LOOKUP_TABLE && after->lookup == LOOKUP_TABLE &&
           least_common_multiple(before->table.size, after->table.size) <= EXACT_PERIOD_MAX;
}

enum compare_method compare_method(const struct placement *before, const struct placement *after)
{
    if (before->lookup == LOOKUP_RANDOM && after->lookup == LOOKUP_RANDOM)
        return COMPARE_NO_OWNERS;
    if (before->scheme.rules.hash != after->scheme.rules.hash)
        return COMPARE_SAMPLED;
    if (strcmp(before->scheme.rules.hash_tag, after->scheme.rules.hash_tag) != 0)
        return COMPARE_SAMPLED_TAGS;
    bool is_exact = slice_equals(before->skipped_prefix, after->skipped_prefix) &&
                    (arcs_line_up(before, after) || tables_repeat_soon(before, after));
    return is_exact ? COMPARE_EXACT : COMPARE_SAMPLED;
}

/*
 * A second hash, modulo their number, picks among the owners of a shared point. It is the same on both rings.
 */
static void visit_overlap(const struct comparison *comparison, const struct arc *old, const struct arc *new,
                          double fraction)
{
    size_t period =
        old->owners == new->owners ? old->owners : least_common_multiple(old->owners, new->owners);
    for (size_t i = 0; i < period; i++)
        comparison->visit(ring_member(old->ring, old->point + i % old->owners),
                          ring_member(new->ring, new->point + i % new->owners), fraction / (double)period,
                          comparison->context);
}

static void compare_arcs(const struct comparison *comparison)
{
    struct arc old = arc_first(&comparison->before->ring, &comparison->before->scheme);
    struct arc new = arc_first(&comparison->after->ring, &comparison->after->scheme);
    for (uint64_t first = 0;;) {
        uint64_t last = MIN(old.last, new.last);
        visit_overlap(comparison, &old, &new, arc_fraction(&old, first, last));
        if (last == old.hash_max)
            return;
        if (old.last == last)
            arc_advance(&old);
        if (new.last == last)
            arc_advance(&new);
        first = last + 1;
    }
}

static void compare_tables(const struct comparison *comparison)
{
    const struct table *old = &comparison->before->table, *new = &comparison->after->table;
    uint64_t period = least_common_multiple(old->size, new->size);
    for (uint64_t hash = 0; hash < period; hash++)
        comparison->visit(table_owner(old, hash), table_owner(new, hash),
                          table_fraction(comparison->before->scheme.rules.hash, period, hash),
                          comparison->context);
}

/* Sixteen hexadecimal digits. A tag's two bytes take the places of two of them. */
struct slice compare_sample_key(uint64_t number, const char *tag, char key[SAMPLE_KEY_SIZE])
{
    uint64_t bits = hash_mix(number + 1);
    for (size_t i = 0; i < SAMPLE_KEY_SIZE; i++, bits >>= 4)
        key[i] = "0123456789abcdef"[bits & 15];
    if (tag[0] && number % 2) {
        key[2] = tag[0];
        key[SAMPLE_KEY_SIZE - 2] = tag[1];
    }
    return (struct slice){ key, SAMPLE_KEY_SIZE };
}

const char *compare_sample_tag(const struct placement *before, const struct placement *after)
{
    const char *old_tag = before->scheme.rules.hash_tag;
    return old_tag[0] ? old_tag : after->scheme.rules.hash_tag;
}

static size_t scores_per_key(const struct placement *placement)
{
    return placement->lookup == LOOKUP_RENDEZVOUS ? placement->scheme.count : 0;
}

size_t compare_sample_size(const struct placement *before, const struct placement *after)
{
    size_t scores = scores_per_key(before) + scores_per_key(after);
    return scores ? MIN(SAMPLE_SCORES_MAX / scores, COMPARE_SAMPLE_KEYS) : COMPARE_SAMPLE_KEYS;
}

/* Where the skipped prefixes differ, half of the keys have one, and two prefixes share that half. */
static struct slice sample_prefix(const struct comparison *comparison, uint64_t number)
{
    struct slice before = comparison->before->skipped_prefix, after = comparison->after->skipped_prefix;
    if (slice_equals(before, after) || number / 2 % 2 == 0)
        return SLICE("");
    return before.size == 0 || (after.size && number / 4 % 2) ? after : before;
}

static void compare_sample(const struct comparison *comparison, const char *tag)
{
    size_t size = compare_sample_size(comparison->before, comparison->after);
    for (uint64_t number = 0; number < size; number++) {
        char bytes[PLACEMENT_PREFIX_MAX + SAMPLE_KEY_SIZE];
        struct slice prefix = sample_prefix(comparison, number);
        char *rest = mempcpy(bytes, prefix.data, prefix.size);
        struct slice key = slice_between(bytes, slice_end(compare_sample_key(number, tag, rest)));
        comparison->visit(placement_owner(comparison->before, key), placement_owner(comparison->after, key),
                          1 / (double)size, comparison->context);
    }
}

void compare_owners(const struct placement *before, const struct placement *after,
                    void (*visit)(size_t from, size_t to, double fraction, void *context), void *context)
{
    struct comparison comparison = { before, after, visit, context };
    switch (compare_method(before, after)) {
    case COMPARE_EXACT:
        if (before->lookup == LOOKUP_TABLE)
            compare_tables(&comparison);
        else
            compare_arcs(&comparison);
        break;
    case COMPARE_SAMPLED:
        compare_sample(&comparison, "");
        break;
    case COMPARE_SAMPLED_TAGS:
        compare_sample(&comparison, compare_sample_tag(before, after));
        break;
    case COMPARE_NO_OWNERS:
        break;
    }
}

static size_t find_by_name(const struct scheme *scheme, const uint16_t *by_name, const char *name)
{
    for (size_t low = 0, high = scheme->count; low < high;) {
        size_t middle = (low + high) / 2;
        int order = strcmp(scheme->members[by_name[middle]].name, name);
        if (order == 0)
            return by_name[middle];
        if (order < 0)
            low = middle + 1;
        else
            high = middle;
    }
    return NO_MEMBER;
}

size_t *compare_match_members(const struct placement *one, const struct placement *other)
{
    uint16_t *by_name = calloc(other->scheme.count, sizeof *by_name);
    size_t *matches = by_name ? calloc(one->scheme.count, sizeof *matches) : NULL;
    if (matches) {
        scheme_sort_by_name(&other->scheme, by_name);
        for (size_t member = 0; member < one->scheme.count; member++)
            matches[member] = find_by_name(&other->scheme, by_name, one->members[member].name);
    }
    free(by_name);
    return matches;
}

struct tally {
    size_t *matches;
    double moved;
};

static void add_if_moved(size_t from, size_t to, double fraction, void *context)
{
    struct tally *tally = context;
    if (tally->matches[from] != to)
        tally->moved += fraction;
}

double placement_moved(const struct placement *before, const struct placement *after)
{
    struct tally tally = { .matches = compare_match_members(before, after) };
    if (!tally.matches)
        return -1;
    compare_owners(before, after, add_if_moved, &tally);
    free(tally.matches);
    return MIN(tally.moved, 1);
}
