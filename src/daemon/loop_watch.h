/*
 * Warns of backends that lead back to their own pool through this process's listeners, where only a host name
 * or this machine's addresses show it. A name can change at any time, so it looks once a second. The loops
 * that the file itself shows are left to config/backend_loops.h. On the main thread.
 */
#pragma once

#include "daemon/listeners.h"

struct loop_watch;

/* A generation must be published before the main loop runs. Returns NULL if memory runs out. */
struct loop_watch *loop_watch_start(const struct listeners *listeners);

/* Accepts NULL. */
void loop_watch_stop(struct loop_watch *watch);
