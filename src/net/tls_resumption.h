/*
 * A resumed session skips the check of the client's certificate, and in TLS 1.3 it earns a new ticket. Left
 * alone, a client could go on resuming for ever.
 */
#pragma once

#include <openssl/types.h>

/* Makes a server's sessions time out before any certificate in the client's chain expires. */
void tls_limit_resumption(SSL_CTX *context);
