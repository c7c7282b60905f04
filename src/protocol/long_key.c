#include "protocol/long_key.h"

#include "base/sha256.h"

enum { KEPT_SIZE = BASE64_KEY_MAX - 1 - 2 * sizeof(struct sha256) };

struct slice long_key_shorten(struct slice key, char out[BASE64_KEY_MAX])
{
    static const char DIGITS[] = "0123456789abcdef";
    struct sha256 digest;
    if (!sha256_of(key, &digest))
        return SLICE("");
    char *end = mempcpy(out, key.data, KEPT_SIZE);
    *end++ = '#';
    for (size_t i = 0; i < sizeof digest; i++) {
        *end++ = DIGITS[digest.bytes[i] >> 4];
        *end++ = DIGITS[digest.bytes[i] & 0xf];
    }
    return slice_between(out, end);
}
