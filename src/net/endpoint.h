/* Addresses in the kernel's form, and outgoing sockets to them. */
#pragma once

#include <netinet/in.h>
#include <sys/socket.h>
#include <sys/un.h>

#include "net/address.h"

struct endpoint {
    socklen_t size;
    union {
        struct sockaddr any;
        struct sockaddr_in6 ip;
        struct sockaddr_un local;
    };
};

/* What a host name stands for, the preferred first. */
struct endpoints {
    size_t count;
    struct endpoint at[8];
};

/* Succeeds, at once, only for a socket path or an IP address. */
bool endpoints_from_literal(const struct address *address, struct endpoints *endpoints);

/* May ask DNS, and so may block for many seconds. */
bool endpoints_resolve(const struct address *address, struct endpoints *endpoints, struct error *error);

bool endpoint_equals(const struct endpoint *a, const struct endpoint *b);

/* Returns a non-blocking socket that has begun to connect, or -1 with errno set. */
int endpoint_connect(const struct endpoint *endpoint);

/* Once such a socket is writable: 0 if it connected, or else the errno. */
int socket_connect_result(int fd);

/* Turns off Nagle's delay and, if asked, turns on keepalives. Harmless on a unix socket. */
void socket_tune(int fd, bool keepalive);

/* Who is at the other end of a unix socket. */
bool socket_peer(int fd, struct ucred *peer);
