#include "connection.h"

#include <err.h>
#include <openssl/err.h>
#include <openssl/ssl.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/socket.h>
#include <unistd.h>

#include "base/macros.h"
#include "system.h"

static SSL *shake_hands(int fd)
{
    static SSL_CTX *context;
    if (!context)
        context = SSL_CTX_new(TLS_client_method());
    SSL *tls = context ? SSL_new(context) : NULL;
    if (!tls || SSL_set_fd(tls, fd) != 1 || SSL_connect(tls) != 1) {
        ERR_print_errors_fp(stderr);
        errx(EXIT_FAILURE, "the TLS handshake failed");
    }
    SSL_set_read_ahead(tls, 1);
    return tls;
}

struct connection connection_open(int port, bool has_tls)
{
    int fd = connect_to(port);
    return (struct connection){ fd, has_tls ? shake_hands(fd) : NULL };
}

void connection_close(struct connection connection)
{
    SSL_free(connection.tls);
    close(connection.fd);
}

void connection_send(struct connection connection, struct slice bytes)
{
    ssize_t size = connection.tls ? SSL_write(connection.tls, bytes.data, (int)bytes.size)
                                  : send(connection.fd, bytes.data, bytes.size, MSG_NOSIGNAL);
    if (size != (ssize_t)bytes.size)
        errx(EXIT_FAILURE, "the server did not take a whole batch");
}

struct slice connection_receive(struct connection connection)
{
    static char buffer[256 * KB];
    ssize_t size = connection.tls ? SSL_read(connection.tls, buffer, sizeof buffer)
                                  : recv(connection.fd, buffer, sizeof buffer, 0);
    if (size < 0)
        err(EXIT_FAILURE, "no reply");
    if (size == 0)
        errx(EXIT_FAILURE, "the server closed a connection");
    return (struct slice){ buffer, (size_t)size };
}

bool connection_has_pending(struct connection connection)
{
    return connection.tls && SSL_has_pending(connection.tls);
}
