/*
 * A monitor probes one backend, repairs its journal, marks it up, draws its watermark and keeps its id.
 * monitor.c explains when. On the main thread.
 */
#pragma once

#include "topology/topology.h"

struct monitor;

/* Holds the backend. The monitor does nothing until monitor_advance. Returns NULL if memory runs out. */
struct monitor *monitor_new(struct topology *topology, struct backend *backend);

/*
 * Starts whatever is due, unless a probe or a repair is under way. Call it when the backend may need either.
 */
void monitor_advance(struct monitor *monitor);

/* Fails a probe or a repair that is under way. */
void monitor_free(struct monitor *monitor);
