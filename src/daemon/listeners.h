/*
 * The listening sockets, for clients and for reports. A change takes two steps, so that a reload which fails
 * changes nothing: prepare, and then commit or cancel before the main loop runs again.
 */
#pragma once

#include "daemon/listen_plan.h"
#include "daemon/notes.h"
#include "daemon/workers.h"

/* Start it as { topology, workers }. */
struct listeners {
    struct topology *topology;
    struct workers *workers;
    LIST_HEAD(, listener) list;
};

/* Takes the plan's new sockets. */
bool listeners_prepare(struct listeners *all, struct listen_plan *plan, struct error *error);

/* Closes those that are not in the plan, whose generation must be the current one. */
void listeners_commit(struct listeners *all, struct notes *notes);
void listeners_cancel(struct listeners *all);

void listeners_close_all(struct listeners *all);

/* Calls `visit` with each socket for clients, and its index in the current generation's listen_addresses. */
void listeners_visit(const struct listeners *all, void (*visit)(void *context, int fd, size_t index),
                     void *context);
