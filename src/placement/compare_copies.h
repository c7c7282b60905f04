/*
 * What becomes of the keys' copies when one layout replaces another. Zones and the number of copies can
 * change them while every key keeps its first owner.
 */
#pragma once

#include "placement/placement.h"

/* Far fewer than for first owners, since each further owner can take a search through all the members. */
enum { COPIES_SAMPLE_KEYS = 10000 };

/* Shares of the keys, from up to COPIES_SAMPLE_KEYS made-up ones. */
struct copies_change {
    bool is_measured; /* false if neither layout has copies, one is random, or hash_skip_prefix changes */
    double gained;    /* get a copy on a member that had none */
    double lost;      /* have one on a member that will have none */
};

/* A placement, and on how many of its members it keeps each key. */
struct copied_placement {
    const struct placement *placement;
    size_t copies;
};

/* `wanted`, or fewer where finding every owner of that many keys on both sides would take seconds. */
size_t compare_copies_sample_size(struct copied_placement before, struct copied_placement after,
                                  size_t wanted);

/* Returns false if memory runs out. */
bool compare_copies(struct copied_placement before, struct copied_placement after,
                    struct copies_change *change);

/* Puts it in words. Returns false if that would add nothing to `moved`, the share of first owners. */
bool copies_change_describe(const struct copies_change *change, double moved, struct error *words);
