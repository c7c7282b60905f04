/* The keys of the records that chashd keeps on backends. docs/backends.md has their format. */
#pragma once

#include "base/slice.h"

/* The number is the format's version. */
#define RECORD_PREFIX "chashd:1:"

#define RECORD_ID_KEY RECORD_PREFIX "id"
#define RECORD_CLAIM_KEY RECORD_PREFIX "sweep"
#define RECORD_SWEPT_KEY RECORD_PREFIX "swept"

/* Whether the key is reserved for a record of any version, since proxies of two releases share a fleet. */
static inline bool key_is_record(struct slice key)
{
    if (!slice_starts_with(key, SLICE("chashd:")))
        return false;
    size_t start = strlen("chashd:"), end = start;
    while (end < key.size && key.data[end] >= '0' && key.data[end] <= '9')
        end++;
    return end > start && end < key.size && key.data[end] == ':';
}
