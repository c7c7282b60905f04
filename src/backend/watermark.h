/*
 * A watermark tells the items that a backend got after its pool was last resized from those that it had
 * before. memcached gives out CAS tokens in rising order, so one token that was drawn after the resize
 * divides the two. route/leftover_check.c uses it, and the backend's monitor draws it.
 */
#pragma once

#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>

/* Every token is above the first, for a pool that has not been resized. None is above the second. */
#define WATERMARK_NONE 0
#define WATERMARK_UNKNOWN UINT64_MAX

/* Start it as { 0 }. */
struct watermark {
    _Atomic uint64_t cas;

    /* For the main thread alone. */
    bool is_used;     /* the backend can be a stand-in */
    unsigned resizes; /* so far */
};

/* For a resize, before its generation is published. */
static inline void watermark_reset(struct watermark *watermark)
{
    watermark->cas = WATERMARK_UNKNOWN;
    watermark->resizes++;
}
