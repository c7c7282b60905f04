/* Listening sockets. */
#pragma once

#include <sys/types.h>

#include "net/endpoint.h"

struct listen_options {
    unsigned backlog;
    bool reuse_port;
    mode_t socket_mode; /* 0 leaves it to the umask */
};

/*
 * Returns a non-blocking socket, or -1. It replaces a socket file that nothing listens on, but never a live
 * one.
 */
int listen_open(const struct address *address, const struct listen_options *options, struct error *error);

/* Applies to an open socket the options that can change. Linux cannot take back reuse_port. */
void listen_update(int fd, const struct address *address, const struct listen_options *options);

/* Closes the socket and removes its file, if it has one and no other process has taken that over. */
void listen_close(int fd, const struct address *address);
