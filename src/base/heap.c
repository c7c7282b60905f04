#include "base/heap.h"

#include <stdlib.h>

_Thread_local struct heap thread_heap;

void *heap_take_new(size_t size)
{
    void *memory = malloc(size);
    if (memory)
        thread_heap.owned_bytes += size;
    return memory;
}

void heap_give_back(void *memory, size_t size)
{
    thread_heap.owned_bytes -= size;
    free(memory);
}

void heap_trim(void)
{
    for (unsigned bits = HEAP_SMALLEST_BITS; bits <= HEAP_LARGEST_BITS; bits++) {
        while (thread_heap.spares[bits]) {
            struct heap_spare *spare = thread_heap.spares[bits];
            thread_heap.spares[bits] = spare->next;
            heap_give_back(spare, (size_t)1 << bits);
        }
    }
    thread_heap.spare_bytes = 0;
}
