/*
 * What becomes of the keys when one placement replaces another. A member is the same in both if its name is.
 */
#pragma once

#include "placement/placement.h"

enum { COMPARE_SAMPLE_KEYS = 250000, SAMPLE_KEY_SIZE = 16 };

enum compare_method {
    COMPARE_EXACT,        /* over every value of the hash that both use */
    COMPARE_SAMPLED,      /* over made-up keys, half of them with a hash_skip_prefix if those differ */
    COMPARE_SAMPLED_TAGS, /* the same, half of them with a tag, because the hash tags differ */
    COMPARE_NO_OWNERS,    /* both are random, so no key has an owner to lose */
};

enum compare_method compare_method(const struct placement *before, const struct placement *after);

/* How many keys a sample has: COMPARE_SAMPLE_KEYS, or fewer where lookups are slow. */
size_t compare_sample_size(const struct placement *before, const struct placement *after);

/*
 * Returns, for each member of `one`, its index in `other` or NO_MEMBER. The caller frees the array. Returns
 * NULL if memory runs out.
 */
size_t *compare_match_members(const struct placement *one, const struct placement *other);

/*
 * Splits all keys into pieces, and gives `visit` each one's two owners and size. A pair of owners can recur.
 */
void compare_owners(const struct placement *before, const struct placement *after,
                    void (*visit)(size_t from, size_t to, double fraction, void *context), void *context);

/* Writes a made-up key, the same on every run. Those with odd numbers have the hash tag, which may be "". */
struct slice compare_sample_key(uint64_t number, const char *tag, char key[SAMPLE_KEY_SIZE]);

/* The hash tag that shows a difference between their tags, if there is one. */
const char *compare_sample_tag(const struct placement *before, const struct placement *after);
