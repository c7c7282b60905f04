/*
 * Compares this host's clock with a backend's while a resize is scheduled. Proxies cannot see each other's
 * clocks, but they all see the backends'. On the main thread.
 */
#pragma once

#include "backend/backend.h"
#include "link/subrequest.h"

/* Start it as { backend }. It must last until the thread's links to the backend have been abandoned. */
struct clock_check {
    struct backend *backend;
    struct subrequest subrequest;
    bool is_under_way, has_warned;
    micros due_at, sent_at;
};

/* Call it with each probe. */
void clock_check_send_if_due(struct clock_check *check, struct loop *loop);
