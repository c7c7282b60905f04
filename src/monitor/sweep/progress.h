/* Adds up how far a sweep's passes have got, and estimates the time that they still need. */
#pragma once

#include "monitor/sweep/pass.h"

/* In one pool. More would only share one thread's time, and each takes memory. */
enum { PASSES_AT_ONCE = 16 };

/* Start it with `rate` set, and the others 0. */
struct progress {
    unsigned rate;
    size_t passes[PASS_STATUS_COUNT];
    size_t known, unknown; /* passes, by whether their servers have told their sizes */
    double keys_done, keys_left;
    double seconds_in_all, seconds_of_longest;
};

void progress_add(struct progress *progress, const struct pass *pass);

static inline size_t progress_backends_left(const struct progress *progress)
{
    return progress->passes[PASS_READY] + progress->passes[PASS_RUNNING] + progress->passes[PASS_WAITING];
}

void progress_publish(const struct progress *progress, struct sweep_state *state);
