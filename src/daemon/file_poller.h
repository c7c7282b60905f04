/*
 * A thread that polls a set of files until they call for a reload. Unlike inotify, polling sees through any
 * chain of links and any mount. Nothing ever waits for the thread, since a file system may hold it for good.
 */
#pragma once

#include "daemon/file_set.h"
#include "net/loop.h"

struct file_poller;

/* Posted at most once by each poller. */
struct file_change {
    struct task task;
    uint64_t content; /* the fingerprint at which the configuration settled */
};

/* Takes `set`, unless it fails. Then it returns NULL, with errno set. */
struct file_poller *file_poller_start(struct file_set *set, struct loop *loop, struct file_change *change);

/* Has it post once the files are settled, changed or not. `reason` is for the log, and must be static. */
void file_poller_force(struct file_poller *poller, const char *reason);

/* On the loop's thread. Takes back the task, and leaves the thread to free the rest. Accepts NULL. */
void file_poller_stop(struct file_poller *poller);
