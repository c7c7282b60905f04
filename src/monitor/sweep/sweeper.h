/*
 * The sweeper is the thread that runs every pool's sweep. It routes its requests as a worker does, through
 * the same barriers and key locks, but over links of its own, so no client's request queues behind them. The
 * main thread calls all of these.
 */
#pragma once

#include "topology/topology.h"

struct sweeper;

/* When it has stopped, it posts `on_stopped` to the main thread. Returns NULL if memory runs out. */
struct sweeper *sweeper_new(struct topology *topology, struct task *on_stopped);

/* First publish a generation, and make every worker. Returns false, with errno set, on failure. */
bool sweeper_start(struct sweeper *sweeper);

/* Has it end its sweeps, wait for the requests that they have under way, and stop. */
void sweeper_drain(struct sweeper *sweeper);

/* Has it give up on those requests. Repeat it until it has stopped. */
void sweeper_abort(struct sweeper *sweeper);

bool sweeper_has_stopped(const struct sweeper *sweeper);

/* Waits for its thread to end. Every worker must have been joined, and none freed. Accepts NULL. */
void sweeper_free(struct sweeper *sweeper);
