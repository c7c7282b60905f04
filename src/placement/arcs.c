#include "placement/arcs.h"

/* Puts a point's position together again, from its bucket and its rest. */
static uint64_t position_of(const struct ring *ring, size_t bucket, size_t index)
{
    uint64_t rest = ring->wide ? ring->wide[index] >> ring->bucket_bits
                               : (uint64_t)(ring->narrow[index] >> ring->bucket_bits) << 32;
    return ((uint64_t)bucket << (64 - ring->bucket_bits) | rest) >> ring->hash_shift;
}

void arc_advance(struct arc *arc)
{
    const struct ring *ring = arc->ring;
    if (arc->next_point == ring->size) {
        arc->point = 0;
        arc->last = arc->hash_max;
    } else {
        arc->point = arc->next_point;
        while (ring->starts[arc->bucket + 1] <= arc->point)
            arc->bucket++;
        arc->last = MIN(position_of(ring, arc->bucket, arc->point), arc->hash_max);
    }
    size_t tie_size = ring_tie_size(ring, arc->point);
    arc->next_point = arc->point + tie_size;
    arc->owners = arc->shares_ties ? tie_size : 1;
}

struct arc arc_first(const struct ring *ring, const struct scheme *scheme)
{
    struct arc arc = {
        .ring = ring,
        .hash_max = hash_max(scheme->rules.hash),
        .shares_ties = scheme->kind->ties == TIE_SHARED,
    };
    arc_advance(&arc);
    return arc;
}

void arcs_add_shares(const struct ring *ring, const struct scheme *scheme, double *shares)
{
    uint64_t first = 0;
    for (struct arc arc = arc_first(ring, scheme);; arc_advance(&arc)) {
        for (size_t i = 0; i < arc.owners; i++)
            shares[ring_member(ring, arc.point + i)] +=
                arc_fraction(&arc, first, arc.last) / (double)arc.owners;
        if (arc.last == arc.hash_max)
            return;
        first = arc.last + 1;
    }
}
