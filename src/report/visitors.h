/*
 * Bounds the connections to a reporting port, in number and in age. libevent's HTTP server has neither limit,
 * and does not say when a connection ends. So each bufferevent is held here too, and is seen to be finished
 * when its owner has freed it, which clears its callbacks.
 */
#pragma once

#include <event2/bufferevent.h>

#include "base/clock.h"

enum { VISITORS_MAX = 32 };

#define VISIT_TIME_MAX (10 * SECOND)

/* Start it as { 0 }. */
struct visitors {
    size_t count;
    struct visitor {
        struct bufferevent *connection;
        micros arrived;
    } at[VISITORS_MAX]; /* the oldest first */
};

/*
 * Returns a bufferevent for the caller to own, or NULL. It closes its socket, which may be -1 for now. The
 * caller sets its callbacks at once, and frees it on BEV_EVENT_TIMEOUT. If all places are taken, the oldest
 * visitor makes room, so that idle connections cannot keep a scraper out.
 */
struct bufferevent *visitors_admit(struct visitors *visitors, struct event_base *base, int fd);

/* Closes the connections that are finished, and times out those that came before `cutoff`. */
void visitors_sweep(struct visitors *visitors, micros cutoff);
