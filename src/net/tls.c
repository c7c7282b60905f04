#include "net/tls.h"

#include <errno.h>
#include <limits.h>
#include <openssl/err.h>
#include <openssl/ssl.h>
#include <openssl/x509v3.h>

static _Thread_local const char *last_error;

/* OpenSSL queues the root cause first. */
static const char *take_error(void)
{
    unsigned long code = ERR_get_error();
    ERR_clear_error();
    const char *reason =
        ERR_SYSTEM_ERROR(code) ? strerror(ERR_GET_REASON(code)) : ERR_reason_error_string(code);
    return reason ? reason : "unknown TLS error";
}

static bool check(int result, const char *what, const char *path, struct error *error)
{
    return result == 1 || FAIL(error, "cannot use the %s %s: %s", what, path, take_error());
}

static bool load_identity(SSL_CTX *context, const struct tls_files *files, struct error *error)
{
    return !files->cert || (check(SSL_CTX_use_certificate_chain_file(context, files->cert), "certificate",
                                  files->cert, error) &&
                            check(SSL_CTX_use_PrivateKey_file(context, files->key, SSL_FILETYPE_PEM), "key",
                                  files->key, error) &&
                            check(SSL_CTX_check_private_key(context), "key", files->key, error));
}

static bool load_authority(SSL_CTX *context, const char *path, struct error *error)
{
    return !path || check(SSL_CTX_load_verify_file(context, path), "authority", path, error);
}

static SSL_CTX *new_context(const SSL_METHOD *method, const struct tls_files *files, struct error *error)
{
    SSL_CTX *context = SSL_CTX_new(method);
    if (!context) {
        error_format(error, "cannot set up TLS: %s", take_error());
        return NULL;
    }
    SSL_CTX_set_min_proto_version(context, TLS1_2_VERSION);
    /* The protocol frames its own messages, so a peer that just hangs up cannot cut one short unnoticed. */
    SSL_CTX_set_options(context, SSL_OP_NO_RENEGOTIATION | SSL_OP_IGNORE_UNEXPECTED_EOF);
    SSL_CTX_set_mode(context, SSL_MODE_ENABLE_PARTIAL_WRITE | SSL_MODE_ACCEPT_MOVING_WRITE_BUFFER |
                                  SSL_MODE_RELEASE_BUFFERS);
    /* An empty passphrase makes an encrypted key fail, where OpenSSL would prompt for one. */
    SSL_CTX_set_default_passwd_cb_userdata(context, "");
    if (load_identity(context, files, error) && load_authority(context, files->ca, error))
        return context;
    SSL_CTX_free(context);
    return NULL;
}

SSL_CTX *tls_server_context(const struct tls_files *files, struct error *error)
{
    static const unsigned char SESSION_SCOPE[] = "chashd";
    SSL_CTX *context = new_context(TLS_server_method(), files, error);
    if (context && files->ca) {
        SSL_CTX_set_verify(context, SSL_VERIFY_PEER | SSL_VERIFY_FAIL_IF_NO_PEER_CERT, NULL);
        SSL_CTX_set_session_id_context(context, SESSION_SCOPE, sizeof SESSION_SCOPE);
    }
    return context;
}

SSL_CTX *tls_client_context(const struct tls_files *files, struct error *error)
{
    SSL_CTX *context = new_context(TLS_client_method(), files, error);
    if (context && !files->ca)
        SSL_CTX_set_default_verify_paths(context);
    if (context)
        SSL_CTX_set_verify(context, SSL_VERIFY_PEER, NULL);
    return context;
}

SSL_CTX *tls_context_hold(SSL_CTX *context)
{
    if (context)
        SSL_CTX_up_ref(context);
    return context;
}

void tls_context_release(SSL_CTX *context)
{
    SSL_CTX_free(context);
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

/* An IP address is checked as one, and is not a name to announce. */
static bool expect_peer(SSL *session, const char *name)
{
    if (X509_VERIFY_PARAM_set1_ip_asc(SSL_get0_param(session), name) == 1)
        return true;
    SSL_set_hostflags(session, X509_CHECK_FLAG_NO_PARTIAL_WILDCARDS);
    return SSL_set1_host(session, name) == 1 && SSL_set_tlsext_host_name(session, name) == 1;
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
    return SSL_pending(session) > 0;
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
    long verdict = SSL_get_verify_result(session);
    last_error = verdict == X509_V_OK ? take_error() : X509_verify_cert_error_string(verdict);
    return fail_with(EPROTO);
}

ssize_t tls_read(SSL *session, char *buffer, size_t size)
{
    ERR_clear_error();
    return interpret(session, SSL_read(session, buffer, (int)MIN(size, (size_t)INT_MAX)));
}

ssize_t tls_write(SSL *session, struct slice bytes)
{
    ERR_clear_error();
    ssize_t written =
        interpret(session, SSL_write(session, bytes.data, (int)MIN(bytes.size, (size_t)INT_MAX)));
    return written == 0 ? fail_with(EPIPE) : written;
}

const char *tls_last_error(void)
{
    return last_error;
}
