/* Loads the configuration for a reload, and records what its files held if `watch` will need that. */
#pragma once

#include "daemon/file_set.h"

struct reading {
    bool is_watched;        /* `watch` is on in the running configuration */
    bool is_automatic;      /* the watch asked for this reload */
    uint64_t settled;       /* if so, the fingerprint at which the file had stopped changing */
    struct file_set *files; /* the result, for its owner to free; NULL if off, or if nothing is known */
};

/* As config_load. It can block on a file system. */
struct config *reading_load(struct reading *reading, const char *path, struct config_options options,
                            struct error *error);

/* For a configuration that is loaded already. Call it before the files that it names are read. */
bool reading_record(struct reading *reading, const char *path, struct config *config, struct error *error);
