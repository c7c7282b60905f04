#include "protocol/long_key.h"

#include <openssl/sha.h>
#include <stdint.h>

enum { KEPT_SIZE = BASE64_KEY_MAX - 1 - 2 * SHA256_DIGEST_LENGTH };

struct slice long_key_shorten(struct slice key, char out[BASE64_KEY_MAX])
{
    static const char DIGITS[] = "0123456789abcdef";
    uint8_t digest[SHA256_DIGEST_LENGTH];
    if (!SHA256((const uint8_t *)key.data, key.size, digest))
        return SLICE("");
    char *end = mempcpy(out, key.data, KEPT_SIZE);
    *end++ = '#';
    for (size_t i = 0; i < sizeof digest; i++) {
        *end++ = DIGITS[digest[i] >> 4];
        *end++ = DIGITS[digest[i] & 0xf];
    }
    return slice_between(out, end);
}
