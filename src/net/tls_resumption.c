/*
 * OpenSSL checks a session's timeout whether the session comes from a ticket or from its cache, and falls
 * back to a full handshake. Each new ticket restarts that timeout, and a ticket does not hold the chain. So
 * the chain's last valid second is kept in the session's application data, which tickets inherit.
 */
#include "net/tls_resumption.h"

#include <openssl/ssl.h>
#include <stdint.h>
#include <string.h>
#include <time.h>

#include "base/macros.h"

/* OpenSSL takes a certificate for expired from the second of its notAfter. */
static int64_t last_valid_second(const STACK_OF(X509) * chain)
{
    int64_t last = INT64_MAX;
    for (int i = 0; i < sk_X509_num(chain); i++) {
        struct tm end;
        if (ASN1_TIME_to_tm(X509_get0_notAfter(sk_X509_value(chain, i)), &end) != 1)
            return 0;
        last = MIN(last, timegm(&end) - 1);
    }
    return last;
}

/* A timeout cannot be negative, so a session that starts after `last` is dated back. */
static void time_out_after(SSL_SESSION *session, int64_t last)
{
    int64_t start = MIN(SSL_SESSION_get_time(session), last);
    SSL_SESSION_set_time(session, (long)start);
    SSL_SESSION_set_timeout(session, (long)MIN(SSL_SESSION_get_timeout(session), last - start));
}

static int verify_chain(X509_STORE_CTX *store, void *unused)
{
    if (X509_verify_cert(store) != 1)
        return 0;
    SSL_SESSION *session =
        SSL_get_session(X509_STORE_CTX_get_ex_data(store, SSL_get_ex_data_X509_STORE_CTX_idx()));
    int64_t last = last_valid_second(X509_STORE_CTX_get0_chain(store));
    time_out_after(session, last);
    if (SSL_SESSION_set1_ticket_appdata(session, &last, sizeof last) == 1)
        return 1;
    X509_STORE_CTX_set_error(store, X509_V_ERR_OUT_OF_MEM);
    return 0;
}

static int on_new_ticket(SSL *connection, void *unused)
{
    SSL_SESSION *session = SSL_get_session(connection);
    int64_t last = 0;
    void *data;
    size_t size;
    if (SSL_SESSION_get0_ticket_appdata(session, &data, &size) == 1 && size == sizeof last)
        memcpy(&last, data, size);
    time_out_after(session, last);
    return 1;
}

void tls_limit_resumption(SSL_CTX *context)
{
    SSL_CTX_set_cert_verify_callback(context, verify_chain, NULL);
    SSL_CTX_set_session_ticket_cb(context, on_new_ticket, NULL, NULL);
}
