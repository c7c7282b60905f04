#include "placement/pages.h"

#include <stdint.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

#include "base/macros.h"

enum { HUGE_PAGE = 2 * MB };

/* Gives the advice for the whole pages among those bytes. It may be ignored. */
static void advise(char *memory, size_t bytes, size_t page, int advice)
{
    size_t skipped = -(uintptr_t)memory % page;
    if (memory && bytes >= skipped + page)
        madvise(memory + skipped, (bytes - skipped) / page * page, advice);
}

/* On small pages, most lookups in a large array would miss the TLB. */
void *pages_calloc(size_t count, size_t size)
{
    char *memory = calloc(count, size);
    advise(memory, count * size, HUGE_PAGE, MADV_HUGEPAGE);
    return memory;
}

/* Once glibc has freed one large array, it takes the next from its heap, and keeps those pages when freed. */
void pages_free(void *memory, size_t bytes)
{
    advise(memory, bytes, (size_t)getpagesize(), MADV_DONTNEED);
    free(memory);
}
