/* The options of chashd itself, as opposed to those of a subcommand. They include all of twemproxy's. */
#pragma once

#include <stdio.h>

#include "config/config.h"
#include "daemon/daemon.h"

/* Of several that are asked for, the last in this list wins. */
enum action { ACTION_SERVE, ACTION_CHECK, ACTION_DESCRIBE_STATS, ACTION_VERSION, ACTION_HELP };

/* Strings point into argv. */
struct options {
    enum action action;
    struct daemon_options daemon; /* all but twemproxy_stats, which depends on the file too */
    const char *listen;           /* NULL if the configuration is a file */
    char *const *backends;
    size_t backend_count;
    const char *stats_host; /* NULL if not given */
    uint16_t stats_port;    /* 0 if not given */
};

/* May reorder `argv`. */
bool options_parse(int argc, char **argv, struct options *options, struct error *error);

/* Prints a line for each option. */
void options_print(FILE *out);

/* Applies -s and -a to the file's address, which may be NULL. One of them must have been given. */
bool options_stats_address(const struct options *options, const struct address *from_file,
                           struct address *address, struct error *error);
