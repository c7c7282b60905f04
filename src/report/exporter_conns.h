/*
 * Bounds the connections to an exporter's port: their number, their age and the pages that they hold.
 * libevent's HTTP server has no such limits, and does not say when a connection ends. So each bufferevent is
 * held here too, and is seen to be finished when its owner has freed it, which clears its callbacks.
 */
#pragma once

#include <event2/bufferevent.h>
#include <event2/http.h>
#include <stdbool.h>

#include "base/clock.h"
#include "base/macros.h"

enum { EXPORTER_CONNS_MAX = 32 };

#define EXPORTER_CONN_TIME_MAX (10 * SECOND)
#define EXPORTER_HELD_BYTES_MAX (32 * MB)

struct exporter_conn {
    struct bufferevent *connection; /* NULL if the place is free */
    micros deadline;
    micros last_active; /* when it arrived, was given its page, or last took some of that */

    uint64_t page_number;           /* from 1, of the page that it waits for or is sent; else 0 */
    size_t page_size;               /* 0 until it is sent */
    struct evhttp_request *request; /* the exporter's, while it waits; freed with the connection */
};

/* Start it as { 0 }. */
struct exporter_conns {
    struct exporter_conn at[EXPORTER_CONNS_MAX];
};

/*
 * Returns a place with a bufferevent for the caller to own, or NULL. That closes its socket, which may be -1
 * for now. The caller sets its callbacks at once, and frees it on BEV_EVENT_TIMEOUT. If all places are taken,
 * the connection that has been idle longest makes room, so that idle ones cannot keep a scraper out.
 */
struct exporter_conn *exporter_conns_admit(struct exporter_conns *conns, struct event_base *base, int fd);

/* Returns NULL if it was not admitted. */
struct exporter_conn *exporter_conns_find(struct exporter_conns *conns, const struct bufferevent *connection);

/*
 * The wait for a page is not the peer's doing, so the connection's time stops, and starts anew with the page.
 */
void exporter_conn_await_page(struct exporter_conn *conn, uint64_t number);
void exporter_conn_take_page(struct exporter_conn *conn, size_t size);

void exporter_conn_close(struct exporter_conn *conn);

/* Closes the connections that are finished, and those whose deadline has come. INT64_MAX closes them all. */
void exporter_conns_expire(struct exporter_conns *conns, micros now);

/*
 * Makes the pages that are still being sent fit in EXPORTER_HELD_BYTES_MAX, as a single page always does. It
 * closes their readers, the longest idle first, and returns false if the next was active after `cutoff`.
 */
bool exporter_conns_make_room(struct exporter_conns *conns, micros cutoff);
