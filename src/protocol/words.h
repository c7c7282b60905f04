/* Words and numbers, read exactly as memcached reads them: what passes here must pass there. */
#pragma once

#include <stdint.h>

#include "base/slice.h"

/* Takes the next word from `rest`. Only spaces part words. The word is empty when none is left. */
static inline struct slice word_next(struct slice *rest)
{
    const char *start = rest->data, *end = slice_end(*rest);
    while (start != end && *start == ' ')
        start++;
    const char *space = memchr(start, ' ', (size_t)(end - start));
    *rest = slice_between(space ? space : end, end);
    return slice_between(start, rest->data);
}

/* memcached reads 64 bits and keeps the low 32, and so do the first two. */
bool word_to_int32(struct slice word, int32_t *value);
bool word_to_uint32(struct slice word, uint32_t *value);
bool word_to_uint64(struct slice word, uint64_t *value);
