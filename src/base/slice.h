/* A slice refers to bytes that something else owns. It may hold NULs and need not end in one. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <string.h>

struct slice {
    const char *data;
    size_t size;
};

/* For string literals only. */
#define SLICE(literal) ((struct slice){ "" literal, sizeof(literal) - 1 })

/* The bytes of a variable, such as a pointer or an index, for use as a key. */
#define SLICE_OF_OBJECT(object) ((struct slice){ (const char *)&(object), sizeof(object) })

static inline struct slice slice_of(const char *string)
{
    return (struct slice){ string, strlen(string) };
}

static inline struct slice slice_between(const char *start, const char *end)
{
    return (struct slice){ start, (size_t)(end - start) };
}

static inline const char *slice_end(struct slice slice)
{
    return slice.data + slice.size;
}

/* What is left after the first `count` bytes, which must exist. */
static inline struct slice slice_after(struct slice slice, size_t count)
{
    return (struct slice){ slice.data + count, slice.size - count };
}

static inline bool slice_starts_with(struct slice slice, struct slice prefix)
{
    return slice.size >= prefix.size &&
           (prefix.size == 0 || memcmp(slice.data, prefix.data, prefix.size) == 0);
}

static inline bool slice_equals(struct slice a, struct slice b)
{
    return a.size == b.size && slice_starts_with(a, b);
}

/* These two are for keys. Most have 8 to 32 bytes, where two pieces that overlap cost less than a call. */

static inline void slice_copy_short(char *to, struct slice from)
{
    size_t size = from.size;
    if (size >= 16 && size <= 32) {
        memcpy(to, from.data, 16);
        memcpy(to + size - 16, from.data + size - 16, 16);
    } else if (size >= 8 && size < 16) {
        memcpy(to, from.data, 8);
        memcpy(to + size - 8, from.data + size - 8, 8);
    } else if (size) {
        memcpy(to, from.data, size);
    }
}

static inline bool slice_starts_with_short(struct slice slice, struct slice prefix)
{
    const char *a = slice.data, *b = prefix.data;
    size_t size = prefix.size;
    if (slice.size < size)
        return false;
    if (size >= 16 && size <= 32)
        return memcmp(a, b, 16) == 0 && memcmp(a + size - 16, b + size - 16, 16) == 0;
    if (size >= 8 && size < 16)
        return memcmp(a, b, 8) == 0 && memcmp(a + size - 8, b + size - 8, 8) == 0;
    return slice_starts_with(slice, prefix);
}
