/*
 * Cache lines. Data that each thread writes for itself gets lines of its own, to avoid false sharing.
 */
#pragma once

#include <stddef.h>
#include <stdlib.h>
#include <string.h>

enum { CACHE_LINE = 64 };

#define OWN_CACHE_LINE __attribute__((aligned(CACHE_LINE)))

/* Like calloc, for structs that hold such data. `size` is a multiple of the line. Release it with free. */
static inline void *aligned_calloc(size_t size)
{
    void *memory = aligned_alloc(CACHE_LINE, size);
    return memory ? memset(memory, 0, size) : NULL;
}

/* Without the asm, GCC would find no effect in a function that only prefetches, and drop its calls. */
static inline void prefetch(const void *address)
{
    __builtin_prefetch(address);
    __asm__ volatile("");
}
