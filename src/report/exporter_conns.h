/*
 * Bounds the connections to an exporter's port, in number and in age. libevent's HTTP server has neither
 * limit, and does not say when a connection ends. So each bufferevent is held here too, and is seen to be
 * finished when its owner has freed it, which clears its callbacks.
 */
#pragma once

#include <event2/bufferevent.h>

#include "base/clock.h"

enum { EXPORTER_CONNS_MAX = 32 };

#define EXPORTER_CONN_TIME_MAX (10 * SECOND)

/* Start it as { 0 }. */
struct exporter_conns {
    size_t count;
    struct exporter_conn {
        struct bufferevent *connection;
        micros arrived;
    } at[EXPORTER_CONNS_MAX]; /* the oldest first */
};

/*
 * Returns a bufferevent for the caller to own, or NULL. It closes its socket, which may be -1 for now. The
 * caller sets its callbacks at once, and frees it on BEV_EVENT_TIMEOUT. If all places are taken, the oldest
 * connection makes room, so that idle connections cannot keep a scraper out.
 */
struct bufferevent *exporter_conns_admit(struct exporter_conns *exporter_conns, struct event_base *base,
                                         int fd);

/* Closes the connections that are finished, and times out those that came before `cutoff`. */
void exporter_conns_expire(struct exporter_conns *exporter_conns, micros cutoff);
