/*
 * Exporters are the ports on which the main thread reports: HTTP for Prometheus and health checks, and
 * twemproxy's JSON.
 */
#pragma once

#include "topology/topology.h"

struct exporter;

/*
 * Each serves on a listening socket, which stays the caller's to close afterwards. NULL if memory runs out.
 */
struct exporter *exporter_start_metrics(struct topology *topology, int fd);
struct exporter *exporter_start_twemproxy(struct topology *topology, int fd);

/* Closes its connections too. Waits for a page that is being built. */
void exporter_stop(struct exporter *exporter);
