/* SHA-256, for where a fingerprint must not be open to collisions that someone has arranged. */
#pragma once

#include <stdint.h>

#include "base/slice.h"

struct sha256 {
    uint8_t bytes[32];
};

/* Returns false if memory runs out. */
bool sha256_of(struct slice message, struct sha256 *digest);
