/*
 * The listening sockets, for clients and for reports. A change takes two steps, so that a reload which fails
 * changes nothing: prepare, and then commit or cancel before the main loop runs again.
 */
#pragma once

#include "daemon/workers.h"

/* Start it as { topology, workers }. */
struct listeners {
    struct topology *topology;
    struct workers *workers;
    LIST_HEAD(, listener) list;
};

/* Opens those that the generation needs and that are not open. `twemproxy_stats` may be NULL. */
bool listeners_prepare(struct listeners *all, const struct generation *generation,
                       const struct address *twemproxy_stats, struct error *error);

/* Closes those that the prepared generation does not need. It must be published next. */
void listeners_commit(struct listeners *all, const struct generation *generation);
void listeners_cancel(struct listeners *all);

void listeners_close_all(struct listeners *all);
