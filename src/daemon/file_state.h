/* What is at a path at one moment, after following links. Finding that out can block on a file system. */
#pragma once

#include <stdint.h>
#include <sys/stat.h>

#include "base/error.h"

enum file_kind {
    FILE_UNKNOWN,
    FILE_READABLE,
    FILE_UNREADABLE, /* or missing */
    FILE_UNFIT,      /* too large, or not a regular file; it is never opened */
};

/* A program can set a file's mtime back, but not its ctime. */
struct file_stamp {
    dev_t device;
    ino_t inode;
    off_t size;
    struct timespec modified, changed;
};

struct file_state {
    enum file_kind kind;
    struct file_stamp stamp; /* zero unless it is readable */
    uint64_t content;        /* a fingerprint; likewise */
};

/*
 * Takes the content from `known`, which may be NULL, if the stamp is the same. Sets `error` if the file is
 * not readable.
 */
struct file_state file_state_of(const char *path, const struct file_state *known, struct error *error);

bool file_state_equals(const struct file_state *a, const struct file_state *b);
