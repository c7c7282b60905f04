/* Words and numbers, read as generously as any version of memcached reads them. */
#pragma once

#include <endian.h>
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

/* How many bytes come before the first that is a space or below. It tests eight at a time. */
static inline size_t printable_size(struct slice text)
{
    const uint64_t ones = UINT64_MAX / UINT8_MAX;
    size_t size = 0;
    for (uint64_t bytes; size + sizeof bytes <= text.size; size += sizeof bytes) {
        memcpy(&bytes, text.data + size, sizeof bytes);
        bytes = le64toh(bytes);
        uint64_t low = (bytes - ones * (' ' + 1)) & ~bytes & ones * 0x80; /* exact up to its first bit */
        if (low)
            return size + (size_t)__builtin_ctzll(low) / 8;
    }
    while (size < text.size && (uint8_t)text.data[size] > ' ')
        size++;
    return size;
}

/*
 * Takes the next line that is not empty from `rest`, without its LF. It is empty when no whole line is left.
 */
static inline struct slice line_next(struct slice *rest)
{
    for (const char *end; rest->size && (end = memchr(rest->data, '\n', rest->size));) {
        struct slice line = slice_between(rest->data, end);
        *rest = slice_after(*rest, line.size + 1);
        if (line.size)
            return line;
    }
    return SLICE("");
}

/* Without its LF or CRLF, or the CR that line_next leaves. */
static inline struct slice line_without_end(struct slice line)
{
    line.size -= line.size && line.data[line.size - 1] == '\n';
    line.size -= line.size && line.data[line.size - 1] == '\r';
    return line;
}

enum number_status {
    NUMBER_MALFORMED, /* 0, so that a status can be tested as a bool */
    NUMBER_EXACT,
    NUMBER_WRAPPED, /* out of range. The value is what memcached 1.6.18 makes of it: its low bits */
};

enum number_status word_to_int32(struct slice word, int32_t *value);
enum number_status word_to_uint32(struct slice word, uint32_t *value);
enum number_status word_to_uint64(struct slice word, uint64_t *value);

/* Finds a number among STAT lines. `start` is its line up to the number. Returns 0 if there is none. */
uint64_t stats_find_number(struct slice lines, struct slice start);
