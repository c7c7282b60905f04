/*
 * The workers as a whole: starting them, giving them clients and stopping them. The sweeper starts and stops
 * with them. On the main thread.
 */
#pragma once

#include "monitor/coordination/coordinators.h"
#include "monitor/sweep/sweeper.h"
#include "proxy/worker.h"

/* Start it as { 0 }. */
struct workers {
    struct topology *topology;
    struct coordinators *coordinators; /* they store the last hints, and then stop the main loop */
    unsigned count;
    struct worker *at[WORKERS_MAX];
    struct sweeper *sweeper;
    struct task on_stopped;
    struct event *grace;
    bool is_stopping;
};

/* Starts a worker for each of the runtime's worker threads. Call workers_destroy either way. */
bool workers_start(struct workers *workers, struct topology *topology, struct coordinators *coordinators,
                   struct error *error);

/* Takes a client's socket, and gives it to the worker that has the fewest, or refuses it at a limit. */
void workers_admit(struct workers *workers, int fd, const struct client_address *address,
                   const struct listen_address *listen_address);

/* Stops the workers, and then the main loop. Requests get a time to end, which a second call cuts short. */
void workers_stop(struct workers *workers);

void workers_destroy(struct workers *workers);
