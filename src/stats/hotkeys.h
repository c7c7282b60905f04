/*
 * Finds the busiest keys of the last minute. Each thread samples its own requests into a sketch of fixed
 * size, with no lock; a report merges the threads' sketches.
 */
#pragma once

#include "stats/counters.h"

enum { HOT_KEYS_LISTED = 20 };

/* One thread's sampling of one pool. Start it as { 0 }. */
struct hot_sampler {
    unsigned keys_to_skip;
    struct hot_sketch *_Atomic sketch; /* made at the first key */
} OWN_CACHE_LINE;

struct hot_key {
    uint64_t per_second; /* rounded up */
    size_t size;
    char bytes[KEY_MAX];
};

/* Whether to pass this key to hot_sampler_add. It is all that most keys cost. */
static inline bool hot_sampler_is_due(struct hot_sampler *sampler)
{
    return __builtin_expect(sampler->keys_to_skip-- == 0, 0);
}

/* On the sampler's own thread. */
OUT_OF_LINE void hot_sampler_add(struct hot_sampler *sampler, struct slice key, micros now);

void hot_sampler_destroy(struct hot_sampler *sampler);

/* From any thread. Lists the busiest keys first, and sets `count`. Returns false if memory runs out. */
bool hot_keys_list(const struct hot_sampler *samplers, size_t sampler_count, micros now,
                   struct hot_key keys[HOT_KEYS_LISTED], size_t *count);
