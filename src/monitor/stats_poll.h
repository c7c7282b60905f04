/* Reads a backend's `stats` into its cache for as long as reports want them. On the main thread. */
#pragma once

#include "backend/backend.h"
#include "link/subrequest.h"

/* Start it with the first two fields set, and the others 0. */
struct stats_poll {
    struct backend *backend;
    struct loop *loop;

    struct event *timer; /* made when first needed */
    bool is_running;     /* the timer is set, or a reading is under way */
    micros sent_at;
    struct subrequest subrequest;
};

/* Starts polling if it is wanted, and is not running. */
void stats_poll_advance(struct stats_poll *poll);

/* No reading may be under way; see link_abandon. */
void stats_poll_destroy(struct stats_poll *poll);
