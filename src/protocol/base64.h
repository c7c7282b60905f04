/* The base64 of meta commands' keys. */
#pragma once

#include "base/slice.h"

/* Whether the key cannot stand in a line as it is. Such a key came as base64, so it fits as base64. */
bool base64_is_needed(struct slice key);

/*
 * Decodes as memcached does, which no library matches: it skips foreign characters and stops after the first
 * padded group. `out` needs room for text.size bytes. Returns the size, or 0 if the text is refused.
 */
size_t base64_decode(struct slice text, char *out);

/* `out` needs room for 4 bytes for every 3, rounded up, and a NUL. Returns the size without the NUL. */
size_t base64_encode(struct slice bytes, char *out);
