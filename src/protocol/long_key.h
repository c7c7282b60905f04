/*
 * A binary client's key may have any 250 bytes. But one with a space, a newline or a NUL must go to a backend
 * as base64, and that fits only up to BASE64_KEY_MAX bytes. Such a key is long, and is kept under a short
 * name: its own start, so that routes and hash tags still apply, then `#` and its SHA-256 in hex.
 *
 * Items are stored under these names, so the rule must never change.
 */
#pragma once

#include "protocol/base64.h"
#include "protocol/command.h"

static inline bool key_is_long(struct slice key)
{
    return key.size > BASE64_KEY_MAX && base64_is_needed(key);
}

/* Returns the name, which lies in `out`. It is empty if memory runs out. */
struct slice long_key_shorten(struct slice key, char out[BASE64_KEY_MAX]);

/* The name by which a key is placed: itself, unless it is long. Returns false if memory runs out. */
static inline bool long_key_name(struct slice key, char out[BASE64_KEY_MAX], struct slice *name)
{
    *name = key.size <= KEY_MAX && key_is_long(key) ? long_key_shorten(key, out) : key;
    return name->size || !key.size;
}
