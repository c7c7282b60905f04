#include "base/sha256.h"

#include <openssl/err.h>
#include <openssl/evp.h>

bool sha256_of(struct slice message, struct sha256 *digest)
{
    if (EVP_Digest(message.data, message.size, digest->bytes, NULL, EVP_sha256(), NULL) == 1)
        return true;
    ERR_clear_error(); /* or this thread's next TLS call would take the error for its own */
    return false;
}
