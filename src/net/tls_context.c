/* Turns certificate files into contexts, and says in plain words what is wrong with one. */
#include <errno.h>
#include <openssl/err.h>
#include <openssl/ssl.h>
#include <openssl/x509v3.h>
#include <sys/stat.h>

#include "base/log.h"
#include "net/tls.h"
#include "net/tls_resumption.h"

static const char NO_PEM[] = "it holds none in PEM";
static const char MISMATCH[] = "it does not belong to the certificate";

/* OpenSSL's own words for these, such as "no start line", would leave an operator guessing. */
static const struct {
    int library, reason;
    const char *words;
} FILE_FAULTS[] = {
    { ERR_LIB_PEM, PEM_R_NO_START_LINE, NO_PEM },
    { ERR_LIB_X509, X509_R_NO_CERTIFICATE_OR_CRL_FOUND, NO_PEM },
    { ERR_LIB_OSSL_DECODER, ERR_R_UNSUPPORTED, NO_PEM },
    { ERR_LIB_PEM, PEM_R_BAD_END_LINE, "it is cut short" },
    { ERR_LIB_X509, X509_R_KEY_VALUES_MISMATCH, MISMATCH },
};

static const char *file_fault(const char *path)
{
    struct stat file;
    unsigned long code = ERR_peek_error();
    if (stat(path, &file) == 0 && S_ISDIR(file.st_mode))
        return strerror(EISDIR);
    for (size_t i = 0; i < COUNT_OF(FILE_FAULTS); i++) {
        if (ERR_GET_LIB(code) == FILE_FAULTS[i].library && ERR_GET_REASON(code) == FILE_FAULTS[i].reason)
            return FILE_FAULTS[i].words;
    }
    return tls_take_error();
}

static bool refuse(const char *what, const char *path, const char *reason, struct error *error)
{
    ERR_clear_error();
    return FAIL(error, "cannot use the %s %s: %s", what, path, reason);
}

/* An expired one is no error: that would also refuse a reload that has nothing to do with it. */
static bool load_certificate(SSL_CTX *context, const char *path, struct error *error)
{
    if (SSL_CTX_use_certificate_chain_file(context, path) != 1)
        return refuse("certificate", path, file_fault(path), error);
    if (X509_cmp_current_time(X509_get0_notAfter(SSL_CTX_get0_certificate(context))) < 0)
        log_warn("the certificate %s has expired, so peers that check it will refuse it", path);
    return true;
}

/* Takes the place of OpenSSL's prompt at the terminal. */
static int withhold_passphrase(char *buffer, int size, int is_for_writing, void *was_asked)
{
    *buffer = '\0';
    if (was_asked)
        *(bool *)was_asked = true;
    return -1;
}

static bool load_key(SSL_CTX *context, const char *path, struct error *error)
{
    bool is_locked = false;
    SSL_CTX_set_default_passwd_cb_userdata(context, &is_locked);
    int result = SSL_CTX_use_PrivateKey_file(context, path, SSL_FILETYPE_PEM);
    SSL_CTX_set_default_passwd_cb_userdata(context, NULL);
    if (result != 1)
        return refuse("key", path, is_locked ? "it needs a passphrase" : file_fault(path), error);
    /* A key of another algorithm than the certificate's gets this far. */
    return SSL_CTX_check_private_key(context) == 1 || refuse("key", path, MISMATCH, error);
}

static bool load_identity(SSL_CTX *context, const struct tls_files *files, struct error *error)
{
    return !files->cert ||
           (load_certificate(context, files->cert, error) && load_key(context, files->key, error));
}

/* An intermediate is trusted by itself. To need its root too would let in all else that the root signed. */
static bool load_authority(SSL_CTX *context, const char *path, struct error *error)
{
    if (!path)
        return true;
    X509_VERIFY_PARAM_set_flags(SSL_CTX_get0_param(context), X509_V_FLAG_PARTIAL_CHAIN);
    return SSL_CTX_load_verify_file(context, path) == 1 || refuse("authority", path, file_fault(path), error);
}

static SSL_CTX *give_up(SSL_CTX *context, struct error *error)
{
    error_format(error, "cannot set up TLS: %s", tls_take_error());
    SSL_CTX_free(context);
    return NULL;
}

static SSL_CTX *new_context(const SSL_METHOD *method, const struct tls_files *files, struct error *error)
{
    ERR_clear_error();
    SSL_CTX *context = SSL_CTX_new(method);
    if (!context)
        return give_up(NULL, error);
    /* The system's openssl.cnf may already ask for more. */
    if (SSL_CTX_get_min_proto_version(context) < TLS1_2_VERSION)
        SSL_CTX_set_min_proto_version(context, TLS1_2_VERSION);
    /* The protocol frames its own messages, so a peer that just hangs up cannot cut one short unnoticed. */
    SSL_CTX_set_options(context, SSL_OP_NO_RENEGOTIATION | SSL_OP_IGNORE_UNEXPECTED_EOF);
    SSL_CTX_set_mode(context, SSL_MODE_ENABLE_PARTIAL_WRITE | SSL_MODE_ACCEPT_MOVING_WRITE_BUFFER |
                                  SSL_MODE_RELEASE_BUFFERS);
    /* Without this, each record takes one system call for its header and another for its body. */
    SSL_CTX_set_read_ahead(context, 1);
    SSL_CTX_set_default_passwd_cb(context, withhold_passphrase);
    if (load_identity(context, files, error) && load_authority(context, files->ca, error))
        return context;
    SSL_CTX_free(context);
    return NULL;
}

/* A client that holds several certificates picks one by these names. */
static bool announce_authorities(SSL_CTX *context)
{
    STACK_OF(X509) *authorities = X509_STORE_get1_all_certs(SSL_CTX_get_cert_store(context));
    bool is_whole = authorities;
    for (int i = 0; is_whole && i < sk_X509_num(authorities); i++)
        is_whole = SSL_CTX_add_client_CA(context, sk_X509_value(authorities, i)) == 1;
    sk_X509_pop_free(authorities, X509_free);
    return is_whole;
}

/*
 * OpenSSL decodes a certificate's extensions on first use, and hands them to other threads by an atomic that
 * ThreadSanitizer cannot see. Decoded before the context is shared, they are only ever read.
 */
static bool decode_authorities(SSL_CTX *context)
{
    STACK_OF(X509) *authorities = X509_STORE_get1_all_certs(SSL_CTX_get_cert_store(context));
    if (!authorities)
        return false;
    for (int i = 0; i < sk_X509_num(authorities); i++)
        X509_get_extension_flags(sk_X509_value(authorities, i));
    sk_X509_pop_free(authorities, X509_free);
    ERR_clear_error(); /* a faulty one fails the handshakes that need it */
    return true;
}

SSL_CTX *tls_server_context(const struct tls_files *files, struct error *error)
{
    static const unsigned char SESSION_SCOPE[] = "chashd";
    SSL_CTX *context = new_context(TLS_server_method(), files, error);
    if (!context || !files->ca)
        return context;
    SSL_CTX_set_verify(context, SSL_VERIFY_PEER | SSL_VERIFY_FAIL_IF_NO_PEER_CERT, NULL);
    SSL_CTX_set_session_id_context(context, SESSION_SCOPE, sizeof SESSION_SCOPE);
    tls_limit_resumption(context);
    return announce_authorities(context) && decode_authorities(context) ? context : give_up(context, error);
}

SSL_CTX *tls_client_context(const struct tls_files *files, struct error *error)
{
    SSL_CTX *context = new_context(TLS_client_method(), files, error);
    if (!context)
        return NULL;
    SSL_CTX_set_verify(context, SSL_VERIFY_PEER, NULL);
    bool has_authorities = files->ca || SSL_CTX_set_default_verify_paths(context) == 1;
    return has_authorities && decode_authorities(context) ? context : give_up(context, error);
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
