/* Words and numbers, read as generously as any version of memcached reads them. */
#pragma once

#include <stdint.h>

#include "base/slice.h"

/* Takes the next word from `rest`. Only spaces separate words. The word is empty when none is left. */
static inline struct slice word_next(struct slice *rest)
{
    const char *start = rest->data, *end = slice_end(*rest);
    while (start != end && *start == ' ')
        start++;
    const char *space = memchr(start, ' ', (size_t)(end - start));
    *rest = slice_between(space ? space : end, end);
    return slice_between(start, rest->data);
}

enum number_status {
    NUMBER_MALFORMED, /* 0, so that a status can be tested as a bool */
    NUMBER_EXACT,
    NUMBER_WRAPPED, /* out of range. The value is what memcached 1.6.18 makes of it: its low bits */
};

enum number_status word_to_int32(struct slice word, int32_t *value);
enum number_status word_to_uint32(struct slice word, uint32_t *value);
enum number_status word_to_uint64(struct slice word, uint64_t *value);
