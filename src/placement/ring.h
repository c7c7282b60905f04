/*
 * The one ring behind every placement that has points. The top bits of a hash pick a bucket of one or two
 * points, so a lookup reads two cache lines whatever the ring's size. The bucket implies those bits, so a
 * point drops them, and has its member in the room that they leave:
 *
 *     hash    [ bucket | rest of the hash ]
 *     point            [ rest of the hash | tied | member ]
 *
 * Points are sorted, and those at one position are in the order of the tie rule, the winner first.
 */
#pragma once

#include "placement/scheme.h"

/*
 * How many points a lookup compares at once. Copies of the first point pad the end, which also wraps the
 * ring.
 */
enum { RING_WINDOW = 4 };

struct ring {
    uint32_t *starts; /* bucket b has the points from starts[b] up to starts[b + 1] */
    uint32_t *narrow; /* the points, unless they are 64 bits wide */
    uint64_t *wide;   /* the points, if they are */
    unsigned bucket_bits;
    unsigned hash_shift;  /* moves a hash to the top of 64 bits */
    uint32_t member_mask; /* the bit above it is set if the next point has the same position */
    size_t size;
    size_t longest_tie;
    uint16_t *by_rank; /* the members in the order of the tie rule */
};

/* Returns false if memory runs out. Either way, the caller calls ring_free. */
bool ring_build(struct ring *ring, const struct scheme *scheme);
void ring_free(struct ring *ring);

/* The memory that its points and buckets take. */
size_t ring_bytes(const struct ring *ring);

static inline uint64_t ring_point(const struct ring *ring, size_t index)
{
    return ring->wide ? ring->wide[index] : ring->narrow[index];
}

static inline size_t ring_member(const struct ring *ring, size_t index)
{
    return ring_point(ring, index) & ring->member_mask;
}

static inline size_t ring_bucket(const struct ring *ring, uint64_t hash)
{
    return hash << ring->hash_shift >> (64 - ring->bucket_bits);
}

/* The point that `hash` would be, with no member. */
static inline uint64_t ring_rest(const struct ring *ring, uint64_t hash)
{
    uint64_t rest = hash << ring->hash_shift << ring->bucket_bits;
    return ring->wide ? rest : rest >> 32;
}

/* Returns the index of the first point at or above `hash`, wrapping. */
size_t ring_find(const struct ring *ring, uint64_t hash);

/* Returns the member at ring_find's result, sooner. Only for rings of 32-bit points. */
size_t ring_owner_32(const struct ring *ring, uint32_t hash);

/* Replaces each of `count` hashes with ring_owner_32's result, and lets their cache misses overlap. */
void ring_owner_of_each_32(const struct ring *ring, size_t *hashes, size_t count);

/* How many points, from `index` on, have the same position. */
size_t ring_tie_size(const struct ring *ring, size_t index);

/* Returns the first accepted member at or after `hash`, or NO_MEMBER. */
size_t ring_first(const struct ring *ring, const struct scheme *scheme, uint64_t hash,
                  bool (*accept)(size_t member, const void *context), const void *context);
