/*
 * What a generation listens on, with a socket for each address that is new. Opening one can wait for a name
 * server or a file system, so it is done apart from listeners.h, on any thread.
 */
#pragma once

#include "net/listen.h"
#include "topology/generation.h"

enum listener_role { FOR_CLIENTS, FOR_METRICS, FOR_TWEMPROXY_STATS };

/* What a generation wants at one address. */
struct listener_spec {
    const struct address *address;
    enum listener_role role;
    int fd; /* -1 if the address is open already, or once the socket has been taken */
    struct listen_options options;
    const char *pool;    /* for clients */
    size_t listen_index; /* in listen_addresses; generations of one configuration agree on it */
};

/* Start it as { 0 }. It points into its generation. */
struct listen_plan {
    struct listener_spec *at;
    size_t count;
};

/*
 * Opens the addresses that `generation` has and `running`, which may be NULL, has not. `twemproxy_stats` wins
 * over both of their settings, unless it is NULL. Call listen_plan_destroy either way.
 */
bool listen_plan_open(struct listen_plan *plan, const struct generation *generation,
                      const struct generation *running, const struct address *twemproxy_stats,
                      struct error *error);

/* Closes the sockets that have not been taken. */
void listen_plan_destroy(struct listen_plan *plan);
