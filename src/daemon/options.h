/* What the command line tells the daemon, beyond its configuration. */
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
    struct config_options config_options;  /* for the first load and for each reload */
};
