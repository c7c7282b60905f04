#include "placement/ring.h"

#include "base/aligned.h"
#include "placement/points.h"

typedef uint32_t window __attribute__((vector_size(RING_WINDOW * sizeof(uint32_t))));

size_t ring_find(const struct ring *ring, uint64_t hash)
{
    size_t bucket = ring_bucket(ring, hash);
    size_t low = ring->starts[bucket], high = ring->starts[bucket + 1];
    uint64_t rest = ring_rest(ring, hash);
    while (low < high) {
        size_t middle = (low + high) / 2;
        if (ring_point(ring, middle) < rest)
            low = middle + 1;
        else
            high = middle;
    }
    return low < ring->size ? low : 0;
}

/* Counts the bucket's points below the hash with no branch: a search's branches here are coin tosses. */
size_t ring_owner_32(const struct ring *ring, uint32_t hash)
{
    uint64_t split = (uint64_t)hash << ring->bucket_bits;
    const uint32_t *start = &ring->starts[split >> 32];
    uint32_t size = start[1] - start[0];
    if (__builtin_expect(size > RING_WINDOW, false))
        return ring_member(ring, ring_find(ring, hash));

    const uint32_t *bucket = &ring->narrow[*start];
    window points;
    memcpy(&points, bucket, sizeof points);
    window below = (points < (uint32_t)split) & ((window){ 0, 1, 2, 3 } < size); /* -1 where true */
    return bucket[-(below[0] + below[1] + below[2] + below[3])] & ring->member_mask;
}

void ring_owner_of_each_32(const struct ring *ring, size_t *hashes, size_t count)
{
    for (size_t i = 0; i < count; i++)
        prefetch(&ring->narrow[ring->starts[(uint64_t)hashes[i] << ring->bucket_bits >> 32]]);
    for (size_t i = 0; i < count; i++)
        hashes[i] = ring_owner_32(ring, (uint32_t)hashes[i]);
}

size_t ring_tie_size(const struct ring *ring, size_t index)
{
    size_t size = 1;
    while (ring_point(ring, index + size - 1) & (ring->member_mask + 1))
        size++;
    return size;
}

struct search {
    const struct ring *ring;
    const struct scheme *scheme;
    bool (*accept)(size_t member, const void *context);
    const void *context;
    size_t index; /* of the next point to try */
};

static size_t walk(struct search *search, size_t steps)
{
    for (; steps; steps--) {
        size_t member = ring_member(search->ring, search->index);
        if (search->accept(member, search->context))
            return member;
        if (++search->index == search->ring->size)
            search->index = 0;
    }
    return NO_MEMBER;
}

/* Finds what a walk would, by hashing the accepted members' points again. */
static size_t nearest(const struct search *search, uint64_t hash)
{
    size_t best = NO_MEMBER;
    uint64_t best_distance = 0;
    for (size_t rank = 0; rank < search->scheme->count; rank++) {
        size_t member = search->ring->by_rank[rank];
        if (!search->accept(member, search->context))
            continue;
        struct points points;
        for (points_start(&points, search->scheme, member); points_next(&points);)
            for (size_t i = 0; i < points.batch_size; i++)
                if (best == NO_MEMBER || points.batch[i] - hash < best_distance) {
                    best = member;
                    best_distance = points.batch[i] - hash; /* wraps, as the ring does */
                }
    }
    return best;
}

/*
 * Accepted members that hold P of the ring's T points are about T/P steps away, or P hashes. This walks only
 * while that is the cheaper way, so even a lone point among millions is found in a few thousand steps.
 */
static size_t search_far(struct search *search, uint64_t hash)
{
    size_t found = NO_MEMBER, candidates = 0, their_points = 0;
    for (size_t member = 0; member < search->scheme->count; member++)
        if (search->accept(member, search->context) && scheme_points(search->scheme, member)) {
            found = member;
            candidates++;
            their_points += scheme_points(search->scheme, member);
        }
    if (candidates <= 1)
        return found;
    found = walk(search, their_points);
    return found != NO_MEMBER ? found : nearest(search, hash);
}

size_t ring_first(const struct ring *ring, const struct scheme *scheme, uint64_t hash,
                  bool (*accept)(size_t member, const void *context), const void *context)
{
    struct search search = { ring, scheme, accept, context, ring_find(ring, hash) };
    size_t found = walk(&search, scheme->count + 8);
    return found != NO_MEMBER ? found : search_far(&search, hash);
}
