#include "base/heap.h"

#include <malloc.h>
#include <pthread.h>
#include <stdlib.h>

/* Asking malloc for its free pages stalls every thread's arena in turn, so a few bytes do not justify it. */
#define WORTH_RETURNING (64 * KB)

_Thread_local struct heap thread_heap;

void *heap_alloc_slowly(size_t size)
{
    unsigned bits = heap_size_bits(size);
    if (bits <= HEAP_LARGEST_BITS && thread_heap.idle[bits])
        return heap_pop(thread_heap.idle, bits);
    void *memory = malloc(size);
    if (memory)
        thread_heap.owned_bytes += size;
    return memory;
}

void heap_free_slowly(void *memory, size_t size)
{
    thread_heap.owned_bytes -= size;
    thread_heap.freed_bytes += size;
    free(memory);
}

/* glibc keeps freed pages that lie below anything in use, unless it is asked. */
static void trim_malloc(void)
{
#ifdef __GLIBC__
    malloc_trim(0);
#endif
}

static void return_free_pages(void)
{
    /* Under another allocator, such as jemalloc, the first trim sets glibc's malloc up, without a lock. */
    static pthread_once_t first_trim = PTHREAD_ONCE_INIT;
    pthread_once(&first_trim, trim_malloc);
    trim_malloc();
    thread_heap.freed_bytes = 0;
}

void heap_free_idle(void)
{
    for (unsigned bits = HEAP_SMALLEST_BITS; bits <= HEAP_LARGEST_BITS; bits++) {
        while (thread_heap.idle[bits])
            heap_free_slowly(heap_pop(thread_heap.idle, bits), (size_t)1 << bits);
        thread_heap.idle[bits] = thread_heap.spares[bits];
        thread_heap.spares[bits] = NULL;
    }
    if (thread_heap.freed_bytes >= WORTH_RETURNING)
        return_free_pages();
}

void heap_trim(void)
{
    heap_free_idle();
    heap_free_idle();
}
