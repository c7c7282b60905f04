#include "net/tls.h"

#include <errno.h>
#include <limits.h>
#include <openssl/err.h>
#include <openssl/ssl.h>
#include <openssl/x509v3.h>
#include <stdio.h>

static _Thread_local const char *last_error;

/* OpenSSL queues the root cause first. */
const char *tls_take_error(void)
{
    unsigned long code = ERR_get_error();
    ERR_clear_error();
    const char *reason =
        ERR_SYSTEM_ERROR(code) ? strerror(ERR_GET_REASON(code)) : ERR_reason_error_string(code);
    return reason ? reason : "unknown TLS error";
}

static SSL *new_session(SSL_CTX *context, int fd)
{
    SSL *session = SSL_new(context);
    if (session && SSL_set_fd(session, fd) == 1)
        return session;
    SSL_free(session);
    return NULL;
}

SSL *tls_accept(SSL_CTX *context, int fd)
{
    SSL *session = new_session(context, fd);
    if (session)
        SSL_set_accept_state(session);
    return session;
}

/*
 * An IP address is checked as one, and is not a name to announce. A trailing dot is only for the resolver:
 * SNI forbids it, and few certificates have it.
 */
static bool expect_peer(SSL *session, const char *given)
{
    char name[TLSEXT_MAXLEN_host_name + 1];
    size_t size = strlen(given);
    if (size > 1 && given[size - 1] == '.')
        size--;
    if (size >= sizeof name)
        return false;
    snprintf(name, sizeof name, "%.*s", (int)size, given);
    if (X509_VERIFY_PARAM_set1_ip_asc(SSL_get0_param(session), name) == 1)
        return true;
    SSL_set_hostflags(session, X509_CHECK_FLAG_NO_PARTIAL_WILDCARDS);
    return SSL_set1_host(session, name) == 1 && SSL_add1_host(session, given) == 1 &&
           SSL_set_tlsext_host_name(session, name) == 1;
}

SSL *tls_connect(SSL_CTX *context, int fd, const char *peer_name)
{
    SSL *session = new_session(context, fd);
    if (!session || !expect_peer(session, peer_name)) {
        SSL_free(session);
        return NULL;
    }
    SSL_set_connect_state(session);
    return session;
}

void tls_close(SSL *session)
{
    if (!session)
        return;
    if (tls_is_established(session))
        SSL_shutdown(session);
    SSL_free(session);
    ERR_clear_error();
}

bool tls_is_established(const SSL *session)
{
    return SSL_is_init_finished(session);
}

bool tls_has_pending(const SSL *session)
{
    return SSL_has_pending(session) || SSL_get_shutdown(session) & SSL_RECEIVED_SHUTDOWN;
}

bool tls_is_client(const SSL *session)
{
    return !SSL_is_server(session);
}

bool tls_wants_write(const SSL *session)
{
    return SSL_want_write(session);
}

static ssize_t fail_with(int cause)
{
    errno = cause;
    return -1;
}

static const char *explain_failure(const SSL *session)
{
    long verdict = SSL_get_verify_result(session);
    if (verdict != X509_V_OK)
        return X509_verify_cert_error_string(verdict);
    /* OpenSSL takes plain text for the head of a record, and faults the version that it finds there. */
    unsigned long code = ERR_peek_error();
    if (ERR_GET_LIB(code) == ERR_LIB_SSL && ERR_GET_REASON(code) == SSL_R_WRONG_VERSION_NUMBER)
        return "the peer does not speak TLS";
    return tls_take_error();
}

/* Neither is cleared by a call that does not set it. Clearing the queue is slow, even if it is empty. */
static void forget_errors(void)
{
    if (ERR_peek_error())
        ERR_clear_error();
    errno = 0;
}

static ssize_t interpret(SSL *session, int result)
{
    int cause = errno, kind = result > 0 ? SSL_ERROR_NONE : SSL_get_error(session, result);
    if (kind == SSL_ERROR_NONE || kind == SSL_ERROR_ZERO_RETURN)
        return MAX(result, 0);
    if (kind == SSL_ERROR_WANT_READ || kind == SSL_ERROR_WANT_WRITE)
        return fail_with(EAGAIN);

    SSL_set_quiet_shutdown(session, 1); /* a failed session must not be written to */
    if (kind == SSL_ERROR_SYSCALL)
        return fail_with(cause && cause != EAGAIN ? cause : ECONNRESET);
    last_error = explain_failure(session);
    return fail_with(EPROTO);
}

ssize_t tls_read(SSL *session, char *buffer, size_t size)
{
    forget_errors();
    return interpret(session, SSL_read(session, buffer, (int)MIN(size, (size_t)INT_MAX)));
}

ssize_t tls_write(SSL *session, struct slice bytes)
{
    forget_errors();
    ssize_t written =
        interpret(session, SSL_write(session, bytes.data, (int)MIN(bytes.size, (size_t)INT_MAX)));
    return written == 0 ? fail_with(EPIPE) : written;
}

const char *tls_last_error(void)
{
    return last_error;
}
