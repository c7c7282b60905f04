/*
 * A caching allocator for requests and replies. Each thread keeps what it frees as spares, by size, while it
 * goes on using them, so steady traffic never reaches malloc. It counts what it has in use, which is what
 * max_memory limits.
 */
#pragma once

#include <stdint.h>

#include "base/macros.h"

enum { HEAP_SMALLEST_BITS = 6, HEAP_LARGEST_BITS = 20 };

struct heap_spare {
    struct heap_spare *next;
};

struct heap {
    size_t spare_bytes;
    size_t owned_bytes; /* spare or in use */
    struct heap_spare *spares[HEAP_LARGEST_BITS + 1];
    struct heap_spare *idle[HEAP_LARGEST_BITS + 1]; /* spares that nothing has taken since heap_free_idle */
    size_t freed_bytes;                             /* that malloc may still be keeping from the kernel */
};

extern _Thread_local struct heap thread_heap;

/* AddressSanitizer sees a use after free only if the memory really is freed. */
#ifdef __SANITIZE_ADDRESS__
#define HEAP_IS_CHECKED 1
#define HEAP_SPARE_LIMIT ((size_t)1)
#else
#define HEAP_IS_CHECKED 0
#define HEAP_SPARE_LIMIT (16 * MB)
#endif

OUT_OF_LINE void *heap_alloc_slowly(size_t size);
OUT_OF_LINE void heap_free_slowly(void *memory, size_t size);

/* Frees the spares that this thread has not used since the last call, so a burst leaves nothing behind. */
void heap_free_idle(void);

/* Frees all of this thread's spares. */
void heap_trim(void);

static inline unsigned heap_size_bits(size_t size)
{
    return 64 - (unsigned)__builtin_clzll((size - 1) | (((size_t)1 << HEAP_SMALLEST_BITS) - 1));
}

/* How much heap_alloc really gives when asked for `size`, which is above 0. */
static inline size_t heap_round_up(size_t size)
{
    unsigned bits = heap_size_bits(size);
    return bits <= HEAP_LARGEST_BITS ? (size_t)1 << bits : size;
}

static inline void *heap_pop(struct heap_spare **lists, unsigned bits)
{
    struct heap_spare *spare = lists[bits];
    lists[bits] = spare->next;
    thread_heap.spare_bytes -= (size_t)1 << bits;
    return spare;
}

/* Returns uninitialised memory, or NULL. */
static inline void *heap_alloc(size_t size)
{
    unsigned bits = heap_size_bits(size);
    if (bits > HEAP_LARGEST_BITS || !thread_heap.spares[bits])
        return heap_alloc_slowly(heap_round_up(size));
    return heap_pop(thread_heap.spares, bits);
}

/* `size` is what was asked for. Call it on the thread that took the memory. */
static inline void heap_free(void *memory, size_t size)
{
    unsigned bits = heap_size_bits(size);
    if (bits > HEAP_LARGEST_BITS || thread_heap.spare_bytes + size > HEAP_SPARE_LIMIT) {
        heap_free_slowly(memory, heap_round_up(size));
        return;
    }
    struct heap_spare *spare = memory;
    spare->next = thread_heap.spares[bits];
    thread_heap.spares[bits] = spare;
    thread_heap.spare_bytes += (size_t)1 << bits;
}

static inline size_t heap_in_use(void)
{
    return thread_heap.owned_bytes - thread_heap.spare_bytes;
}
