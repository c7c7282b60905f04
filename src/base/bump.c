#include "base/bump.h"

/*
 * Blocks grow while the allocator is in use, so a lone piece takes little and a long run of them takes few.
 */
enum { GROWTH = 4 };
#define LARGEST_BLOCK (8 * KB - sizeof(struct block))

bool bump_refill(struct bump *bump, size_t size)
{
    size_t capacity = bump->block ? MIN(GROWTH * bump->block->capacity, LARGEST_BLOCK) : 0;
    /* AddressSanitizer sees a piece being used after its release only if it has a block to itself. */
    struct block *block = block_new(HEAP_IS_CHECKED ? size : MAX(capacity, size));
    if (!block)
        return false;
    block_release(bump->block);
    *bump = (struct bump){ block, HEAP_IS_CHECKED ? size : block->capacity };
    return true;
}
