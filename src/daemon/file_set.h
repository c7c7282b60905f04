/*
 * The files of one start or reload: what each held then, and what it holds now. This decides when they call
 * for another reload. One thread uses a set at a time, and whatever takes an `error` can block on a file
 * system.
 */
#pragma once

#include "config/config.h"
#include "daemon/file_state.h"

/* A file has stopped changing once so many polls in a row have found it as it was. */
enum { QUIET_POLLS = 4 };

struct watched_file {
    const char *path;
    struct file_state loaded; /* what the reload read */
    bool is_exact;            /* `loaded` is of the very bytes that it read, not of a moment before */
    struct file_state seen;   /* by the last poll */
    unsigned quiet_polls;
    bool is_reported; /* the log has said that it is not readable */
};

struct file_set {
    struct config *config; /* held, for the paths; may be NULL */
    size_t count;
    struct watched_file files[]; /* the configuration's own comes first */
};

/*
 * The file at `path`, which must outlive the set, and each that `config` names. `config` may be NULL. What
 * they held is unknown, which counts as a change. Returns NULL if memory runs out.
 */
struct file_set *file_set_new(const char *path, struct config *config);

/* Accepts NULL. */
void file_set_free(struct file_set *set);

/*
 * Records what the files hold, after the configuration was loaded and before the others are. Returns false if
 * one of those is unfit, and records them all even so.
 */
bool file_set_record(struct file_set *set, struct error *error);

/* After a refusal, which has said what is wrong. Polls then report only what goes wrong later. */
void file_set_mark_reported(struct file_set *set);

/* Looks at each file. Returns false if one has newly stayed unreadable or unfit. */
bool file_set_poll(struct file_set *set, struct error *error);

/* Whether all have stopped changing, and the configuration can be read. */
bool file_set_is_settled(const struct file_set *set);

/* Whether any holds something new. If so, `words` names them, as in "a.pem has changed". */
bool file_set_describe_changes(const struct file_set *set, char *words, size_t size);
