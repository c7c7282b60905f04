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
