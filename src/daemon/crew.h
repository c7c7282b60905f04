/* The workers as a whole: starting them, giving them clients and stopping them. On the main thread. */
#pragma once

#include "proxy/worker.h"

/* Start it as { 0 }. */
struct crew {
    struct fleet *fleet;
    unsigned count;
    struct worker *workers[WORKERS_MAX];
    struct task on_stopped;
    struct event *grace;
    bool is_stopping;
};

/* Starts a worker for each of the fleet's threads. Call crew_destroy either way. */
bool crew_start(struct crew *crew, struct fleet *fleet, struct error *error);

/* Takes a client's socket, and gives it to the worker that has the fewest, or refuses it at a limit. */
void crew_admit(struct crew *crew, int fd, const struct entrance *entrance);

/* Stops the workers, and then the main loop. Requests get a time to end, which a second call cuts short. */
void crew_stop(struct crew *crew);

void crew_destroy(struct crew *crew);
