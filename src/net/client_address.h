/*
 * The other end of an accepted connection. It is kept from the start, since a reset socket no longer tells.
 */
#pragma once

#include <netinet/in.h>
#include <sys/types.h>

struct client_address {
    union {
        struct sockaddr any;
        struct sockaddr_in v4;
        struct sockaddr_in6 v6;
    };
    pid_t pid; /* on a unix socket, whose clients have no address; 0 if it is not known */
};

struct client_address_text {
    char text[INET6_ADDRSTRLEN + sizeof "[]:65535"];
};

/* Returns a non-blocking socket, or -1 with errno set. */
int client_address_accept(int listener, struct client_address *address);

/* Gives "127.0.0.1:40122", "[::1]:40122" or, on a unix socket, "pid:4711". */
struct client_address_text client_address_spell(const struct client_address *address);
