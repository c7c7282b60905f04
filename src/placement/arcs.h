/* A ring as arcs: the runs of hashes that go to one position, from the lowest hash to the highest. */
#pragma once

#include "placement/ring.h"

struct arc {
    uint64_t last; /* its highest hash; it starts above the previous arc's */
    size_t point;  /* the index of its first owner's point */
    size_t owners; /* above 1 only where the tie rule shares a point */

    const struct ring *ring;
    uint64_t hash_max; /* `last` of the final arc */
    bool shares_ties;
    size_t bucket;
    size_t next_point;
};

struct arc arc_first(const struct ring *ring, const struct scheme *scheme);

/* Moves on from an arc that is not the final one. */
void arc_advance(struct arc *arc);

/* The fraction of all hashes that lie from `first` to `last`, inclusive. */
static inline double arc_fraction(const struct arc *arc, uint64_t first, uint64_t last)
{
    return ((double)(last - first) + 1) / ((double)arc->hash_max + 1);
}

/* Adds each member's fraction of all hashes to `shares`. */
void arcs_add_shares(const struct ring *ring, const struct scheme *scheme, double *shares);
