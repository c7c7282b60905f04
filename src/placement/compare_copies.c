#include "placement/compare_copies.h"

#include <stdlib.h>

#include "placement/compare.h"
#include "placement/internal.h"

/* The most members that one sample may look at, and the fewest keys that it has even so. */
enum { SAMPLE_VISITS_MAX = 200000000, SAMPLE_KEYS_MIN = 500 };

struct sample {
    struct copied_placement before, after;
    size_t *successors; /* for each old member, its index among the new ones */
    size_t *old_owners, *new_owners;
    size_t gained, lost;
};

static void add_key(struct sample *sample, struct slice key)
{
    size_t old_count =
        placement_owners(sample->before.placement, key, sample->old_owners, sample->before.copies);
    size_t new_count =
        placement_owners(sample->after.placement, key, sample->new_owners, sample->after.copies);
    size_t kept = 0;
    for (size_t i = 0; i < old_count; i++)
        for (size_t j = 0; j < new_count; j++)
            kept += sample->successors[sample->old_owners[i]] == sample->new_owners[j];
    sample->gained += kept < new_count;
    sample->lost += kept < old_count;
}

/* Without a ring, each further owner takes a look at every member, and on rendezvous so does the first. */
static size_t visits_per_key(struct copied_placement side)
{
    const struct scheme *scheme = &side.placement->scheme;
    if (scheme_is_ring(scheme))
        return side.copies;
    return (side.copies - (side.placement->lookup != LOOKUP_RENDEZVOUS)) * scheme->count;
}

size_t compare_copies_sample_size(struct copied_placement before, struct copied_placement after,
                                  size_t wanted)
{
    size_t affordable = SAMPLE_VISITS_MAX / (1 + visits_per_key(before) + visits_per_key(after));
    return MIN(wanted, MAX(affordable, (size_t)SAMPLE_KEYS_MIN));
}

/* No key of the sample has a prefix, so it would hide what a change of hash_skip_prefix moves. */
static bool can_be_sampled(const struct placement_rules *before, const struct placement_rules *after)
{
    return before->kind != PLACEMENT_RANDOM && after->kind != PLACEMENT_RANDOM &&
           strcmp(before->hash_skip_prefix, after->hash_skip_prefix) == 0;
}

bool compare_copies(struct copied_placement before, struct copied_placement after,
                    struct copies_change *change)
{
    *change = (struct copies_change){ 0 };
    if (MAX(before.copies, after.copies) == 1 ||
        !can_be_sampled(placement_rules_of(before.placement), placement_rules_of(after.placement)))
        return true;
    struct sample sample = { before, after, compare_match_members(before.placement, after.placement),
                             .old_owners = calloc(before.copies, sizeof(size_t)),
                             .new_owners = calloc(after.copies, sizeof(size_t)) };
    bool has_memory = sample.successors && sample.old_owners && sample.new_owners;
    const char *tag = compare_method(before.placement, after.placement) == COMPARE_SAMPLED_TAGS
                          ? compare_sample_tag(before.placement, after.placement)
                          : "";
    size_t size = compare_copies_sample_size(before, after, COPIES_SAMPLE_KEYS);
    for (uint64_t number = 0; has_memory && number < size; number++) {
        char key[SAMPLE_KEY_SIZE];
        add_key(&sample, compare_sample_key(number, tag, key));
    }
    *change = (struct copies_change){ has_memory, (double)sample.gained / (double)size,
                                      (double)sample.lost / (double)size };
    free(sample.successors);
    free(sample.old_owners);
    free(sample.new_owners);
    return has_memory;
}

bool copies_change_describe(const struct copies_change *change, double moved, struct error *words)
{
    error_format(words, "about %.1f%% of the keys get a copy on another backend, and %.1f%% lose one",
                 100 * change->gained, 100 * change->lost);
    return change->is_measured && (moved > 0 || change->gained > 0 || change->lost > 0);
}
