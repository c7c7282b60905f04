/* The load generator's blocking connection, plain or TLS. A failure ends the program with a message. */
#pragma once

#include <openssl/types.h>
#include <stdbool.h>

#include "base/slice.h"

struct connection {
    int fd;
    SSL *tls; /* or NULL */
};

/* The server is on loopback, so its certificate is not checked. */
struct connection connection_open(int port, bool has_tls);
void connection_close(struct connection connection);

void connection_send(struct connection connection, struct slice bytes);

/* Waits for some bytes. They last until the next call. */
struct slice connection_receive(struct connection connection);

/* Whether bytes have been taken from the socket that connection_receive has yet to return. */
bool connection_has_pending(struct connection connection);
