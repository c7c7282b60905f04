/* For sampling: the gaps between samples are random, so that no period in the traffic can hide from them. */
#pragma once

#include <stdint.h>

/* How many to skip: from 0 to twice `mean` less 2, so that with the sample itself the mean is `mean`. */
static inline unsigned random_gap(uint64_t *state, unsigned mean)
{
    *state = *state * 6364136223846793005U + 1442695040888963407U; /* Knuth's MMIX */
    return (unsigned)((*state >> 32) * (2 * mean - 1) >> 32);
}
