/* The running proxy: listeners, workers, health checks and reloads, driven from the calling thread. */
#pragma once

#include "config/config.h"

struct daemon_options {
    const char *config_path;  /* read again on SIGHUP; NULL if the configuration came from arguments */
    const char *log_path;     /* NULL for stderr */
    const char *pid_path;     /* NULL for none */
    bool detach;              /* go to the background once every listener is open */
    bool overrides_log_level; /* `log_level` wins over the file's */
    enum log_level log_level;
    const struct address *twemproxy_stats; /* if not NULL, wins over the file's */
};

/*
 * Serves until SIGTERM or SIGINT. Takes `config`. Returns the exit status, after logging why if it is not 0.
 */
int daemon_run(struct config *config, const struct daemon_options *options);

/* Tries what a start would do short of using the network, such as reading certificates. */
bool daemon_check(const struct config *config, struct error *error);
