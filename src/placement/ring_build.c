/*
 * Builds a ring by a counting sort into its buckets. Every point is hashed twice, once to be counted and once
 * to be stored, so the build needs no memory beyond the ring's own.
 */
#include <stdlib.h>

#include "base/assert.h"
#include "placement/pages.h"
#include "placement/points.h"
#include "placement/ring.h"

enum { INSERTION_SORT_MAX = 16 };

static unsigned bits_to_hold(size_t value)
{
    return value ? 64 - (unsigned)__builtin_clzll(value) : 0;
}

static size_t bucket_count(const struct ring *ring)
{
    return (size_t)1 << ring->bucket_bits;
}

static void set_point(struct ring *ring, size_t index, uint64_t point)
{
    if (ring->wide)
        ring->wide[index] = point;
    else
        ring->narrow[index] = (uint32_t)point;
}

static bool allocate(struct ring *ring, const struct scheme *scheme)
{
    for (size_t member = 0; member < scheme->count; member++)
        ring->size += scheme_points(scheme, member);
    unsigned member_bits = bits_to_hold(scheme->count - 1);
    ring->member_mask = (1U << member_bits) - 1;
    ring->bucket_bits = MAX(bits_to_hold(ring->size / 2), member_bits + 1);
    ring->hash_shift = 64 - points_bits(scheme);

    if (points_bits(scheme) == 64)
        ring->wide = pages_calloc(ring->size + RING_WINDOW, sizeof *ring->wide);
    else
        ring->narrow = pages_calloc(ring->size + RING_WINDOW, sizeof *ring->narrow);
    ring->starts = pages_calloc(bucket_count(ring) + 1, sizeof *ring->starts);
    ring->by_rank = calloc(scheme->count, sizeof *ring->by_rank);
    return (ring->wide || ring->narrow) && ring->starts && ring->by_rank;
}

static void rank_members(struct ring *ring, const struct scheme *scheme)
{
    if (scheme->kind->ties == TIE_SMALLER_NAME)
        scheme_sort_by_name(scheme, ring->by_rank);
    else
        for (size_t rank = 0; rank < scheme->count; rank++)
            ring->by_rank[rank] =
                (uint16_t)(scheme->kind->ties == TIE_LATER ? scheme->count - 1 - rank : rank);
}

/* Leaves each bucket's end in `starts`. */
static void count_points(struct ring *ring, const struct scheme *scheme)
{
    struct points points;
    for (size_t member = 0; member < scheme->count; member++)
        for (points_start(&points, scheme, member); points_next(&points);)
            for (size_t i = 0; i < points.batch_size; i++)
                ring->starts[ring_bucket(ring, points.batch[i])]++;
    for (size_t bucket = 0; bucket < bucket_count(ring); bucket++)
        ring->starts[bucket + 1] += ring->starts[bucket];
}

/*
 * Fills each bucket from its end. A point gets its member's rank for now, so that sorting settles the ties.
 */
static void store_points(struct ring *ring, const struct scheme *scheme)
{
    struct points points;
    uint32_t indexes[POINT_BATCH];
    for (size_t rank = 0; rank < scheme->count; rank++)
        for (points_start(&points, scheme, ring->by_rank[rank]); points_next(&points);) {
            size_t size = points.batch_size;
            for (size_t i = 0; i < size; i++)
                indexes[i] = --ring->starts[ring_bucket(ring, points.batch[i])];
            for (size_t i = 0; i < size; i++)
                set_point(ring, indexes[i], ring_rest(ring, points.batch[i]) | rank);
        }
}

static int compare_narrow(const void *a, const void *b)
{
    uint32_t left = *(const uint32_t *)a, right = *(const uint32_t *)b;
    return (left > right) - (left < right);
}

static int compare_wide(const void *a, const void *b)
{
    uint64_t left = *(const uint64_t *)a, right = *(const uint64_t *)b;
    return (left > right) - (left < right);
}

static void sort_by_insertion(struct ring *ring, size_t start, size_t end)
{
    for (size_t next = start + 1; next < end; next++) {
        uint64_t point = ring_point(ring, next);
        size_t hole = next;
        for (; hole > start && ring_point(ring, hole - 1) > point; hole--)
            set_point(ring, hole, ring_point(ring, hole - 1));
        set_point(ring, hole, point);
    }
}

/* Only a weak hash, such as java, crowds a bucket enough to need qsort. */
static void sort_bucket(struct ring *ring, size_t start, size_t end)
{
    if (end - start <= INSERTION_SORT_MAX)
        sort_by_insertion(ring, start, end);
    else if (ring->wide)
        qsort(ring->wide + start, end - start, sizeof *ring->wide, compare_wide);
    else
        qsort(ring->narrow + start, end - start, sizeof *ring->narrow, compare_narrow);
}

/* Turns ranks into members, and marks the ties. */
static void finish_bucket(struct ring *ring, size_t start, size_t end)
{
    uint64_t mask = ring->member_mask;
    size_t tie_size = 0;
    for (size_t index = start; index < end; index++) {
        uint64_t point = ring_point(ring, index);
        bool tied = index + 1 < end && (point ^ ring_point(ring, index + 1)) <= mask;
        set_point(ring, index, (point & ~mask) | (tied ? mask + 1 : 0) | ring->by_rank[point & mask]);
        tie_size = tied ? tie_size + 1 : 0;
        ring->longest_tie = MAX(ring->longest_tie, tie_size + 1);
    }
}

bool ring_build(struct ring *ring, const struct scheme *scheme)
{
    ASSERT(scheme->count > 0);
    *ring = (struct ring){ 0 };
    if (!allocate(ring, scheme))
        return false;
    rank_members(ring, scheme);
    count_points(ring, scheme);
    store_points(ring, scheme);
    for (size_t bucket = 0; bucket < bucket_count(ring); bucket++) {
        sort_bucket(ring, ring->starts[bucket], ring->starts[bucket + 1]);
        finish_bucket(ring, ring->starts[bucket], ring->starts[bucket + 1]);
    }
    for (size_t i = 0; i < RING_WINDOW; i++)
        set_point(ring, ring->size + i, ring_point(ring, 0));
    return true;
}

static size_t bytes_of_starts(const struct ring *ring)
{
    return ring->starts ? (bucket_count(ring) + 1) * sizeof *ring->starts : 0;
}

static size_t bytes_of_points(const struct ring *ring)
{
    size_t each = ring->wide ? sizeof *ring->wide : ring->narrow ? sizeof *ring->narrow : 0;
    return (ring->size + RING_WINDOW) * each;
}

size_t ring_bytes(const struct ring *ring)
{
    return bytes_of_starts(ring) + bytes_of_points(ring);
}

void ring_free(struct ring *ring)
{
    pages_free(ring->starts, bytes_of_starts(ring));
    pages_free(ring->wide ? (void *)ring->wide : ring->narrow, bytes_of_points(ring));
    free(ring->by_rank);
}
