/* The running proxy: listeners, workers, health checks and reloads, driven from the calling thread. */
#pragma once

#include "config/config.h"
#include "daemon/options.h"

/*
 * Serves until SIGTERM or SIGINT. Takes `config`. Returns the exit status, after logging why if it is not 0.
 */
int daemon_run(struct config *config, const struct daemon_options *options);

/* Tries what a start would do short of using the network, such as reading certificates. */
bool daemon_check(const struct config *config, struct error *error);
