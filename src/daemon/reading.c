#include "daemon/reading.h"

bool reading_record(struct reading *reading, const char *path, struct config *config, struct error *error)
{
    if (!reading->is_watched && !config->watch)
        return true;
    /* A writer may have begun since the last poll, and half of a file can be valid. */
    if (reading->is_automatic && config->fingerprint != reading->settled)
        return FAIL(error, "%s is changing again; watch will try again once that has stopped", path);
    reading->files = file_set_new(path, config);
    if (!reading->files)
        return FAIL(error, "out of memory");
    /* A FIFO would hold up this reload and all later ones. Only someone who sends a signal may risk that. */
    struct error fault;
    return file_set_record(reading->files, &fault) || !reading->is_automatic ||
           FAIL(error, "%s", fault.message);
}

struct config *reading_load(struct reading *reading, const char *path, struct config_options options,
                            struct error *error)
{
    struct file_state before = { .kind = FILE_UNKNOWN };
    struct error fault;
    if (reading->is_watched)
        before = file_state_of(path, NULL, &fault);
    struct config *config = config_load(path, options, error);
    if (config && reading_record(reading, path, config, error))
        return config;
    /* While the file itself is refused, no change in another can help. */
    if (!config && reading->is_watched && (reading->files = file_set_new(path, NULL)))
        reading->files->files[0].loaded = before;
    config_release(config);
    return NULL;
}
