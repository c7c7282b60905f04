/* TLS 1.2 or later, over non-blocking sockets. */
#pragma once

#include <openssl/types.h>
#include <sys/types.h>

#include "base/error.h"
#include "base/slice.h"

/* The most bytes in one record. */
enum { TLS_RECORD_MAX = 16384 };

/* PEM files; any may be NULL. */
struct tls_files {
    const char *cert;
    const char *key;
    const char *ca;
};

/* With `ca`, only clients whose certificate it signed get in. Returns NULL on failure. */
SSL_CTX *tls_server_context(const struct tls_files *files, struct error *error);

/* Without `ca`, the system's authorities are trusted. Returns NULL on failure. */
SSL_CTX *tls_client_context(const struct tls_files *files, struct error *error);

/* Contexts are counted, and safe to share between threads. Both accept NULL. */
SSL_CTX *tls_context_hold(SSL_CTX *context);
void tls_context_release(SSL_CTX *context);

/* Each starts a session, whose handshake runs with the first reads and writes. NULL if memory runs out. */
SSL *tls_accept(SSL_CTX *context, int fd);
SSL *tls_connect(SSL_CTX *context, int fd, const char *peer_name);

/* Says goodbye if it can, without waiting. Leaves the socket open. Accepts NULL. */
void tls_close(SSL *session);

bool tls_is_established(const SSL *session);

bool tls_is_client(const SSL *session);

/*
 * Whether it has taken bytes or the peer's goodbye from the socket, whose readiness no longer shows them. The
 * bytes may be only part of a record, so a read can still fail with EAGAIN.
 */
bool tls_has_pending(const SSL *session);

/* After EAGAIN: whether it waits for the socket to be writable, not readable. */
bool tls_wants_write(const SSL *session);

/*
 * Like read and write. With errno EPROTO, tls_last_error says why. After EAGAIN, write the same bytes again.
 */
ssize_t tls_read(SSL *session, char *buffer, size_t size);
ssize_t tls_write(SSL *session, struct slice bytes);

/* This thread's latest TLS failure, in words. */
const char *tls_last_error(void);

/* Empties this thread's queue of OpenSSL errors, and returns their cause in words. */
const char *tls_take_error(void);
