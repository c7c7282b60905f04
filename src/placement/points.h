/* Where a member's points lie on a ring: the hashes of their names. */
#pragma once

#include "placement/scheme.h"

enum { POINT_TEMPLATE_MAX = 255, POINT_NAME_MAX = 1024, POINT_BATCH = 512 };

/*
 * Gives one member's points in batches, so that the caller's loop over a batch can overlap its cache misses.
 */
struct points {
    uint64_t batch[POINT_BATCH];
    size_t batch_size;

    const struct scheme *scheme;
    const char *member_name;
    uint64_t left;
    unsigned number; /* the {i} of the next name */

    char name[POINT_NAME_MAX];
    size_t name_size;
    uint16_t last_digits[POINT_TEMPLATE_MAX / 3]; /* where each {i} ends in `name` */
    size_t number_count;
};

void points_start(struct points *points, const struct scheme *scheme, size_t member);

/* Fills `batch`. Returns false when no point is left. */
bool points_next(struct points *points);

/* Whether the names of all of a member's points fit in POINT_NAME_MAX. */
bool points_fit(const struct scheme *scheme, size_t member);

/* The width of the numbers that are points: 16, 32 or 64 bits. */
unsigned points_bits(const struct scheme *scheme);
