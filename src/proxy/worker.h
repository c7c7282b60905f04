/* A worker is a thread that serves clients over links of its own. The main thread calls all of these. */
#pragma once

#include "net/client_address.h"
#include "topology/topology.h"

struct worker;

/*
 * Makes the worker for the runtime's thread with that index, or returns NULL if memory runs out. When it has
 * stopped, it posts `on_stopped` to the main thread.
 */
struct worker *worker_new(struct topology *topology, unsigned index, struct task *on_stopped);

/* First publish a generation, and make every worker. Returns false, with errno set, on failure. */
bool worker_start(struct worker *worker);

/* Hands it a client, which counts as connected from now. Returns false, leaving `fd` open, without memory. */
bool worker_adopt(struct worker *worker, int fd, const struct client_address *address,
                  const struct listen_address *listen_address);

unsigned worker_client_count(const struct worker *worker);

/* Has it answer the requests that it has read, close its clients and stop. */
void worker_drain(struct worker *worker);

/* Has a draining worker give up on those requests. Repeat it until the worker has stopped. */
void worker_abort(struct worker *worker);

bool worker_has_stopped(const struct worker *worker);

/* Waits for a draining worker's thread to end. */
void worker_join(struct worker *worker);

/* Every worker must have been joined. Accepts NULL. */
void worker_free(struct worker *worker);
