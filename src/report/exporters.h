/* The ports on which the main thread reports: HTTP for Prometheus and health checks, and twemproxy's JSON. */
#pragma once

#include "fleet/fleet.h"

struct exporter;

/*
 * Each serves on a listening socket, which stays the caller's to close afterwards. NULL if memory runs out.
 */
struct exporter *exporter_start_metrics(struct fleet *fleet, int fd);
struct exporter *exporter_start_twemproxy(struct fleet *fleet, int fd);

/* Closes its connections too. */
void exporter_stop(struct exporter *exporter);
