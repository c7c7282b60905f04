/*
 * `watch`: asks for a reload when the configuration, or a file that it names, has changed. Each start or
 * reload records what its files held, whoever asked for it and whether or not it is applied. A poller then
 * compares with that record until the next reload begins. Only the main thread calls these.
 */
#pragma once

#include "config/limits.h"
#include "daemon/draft.h"
#include "daemon/file_poller.h"
#include "daemon/reading.h"

/* Start it as { .on_change = ... }. */
struct watch {
    void (*on_change)(struct watch *watch); /* must lead to a reload */
    struct topology *topology;
    const char *path;
    bool is_on;
    bool is_loading;            /* from watch_start or watch_begin_reload to watch_end_reload */
    bool has_asked;             /* for the next reload */
    struct reading reading;     /* belongs to the reload's thread while that runs */
    struct file_poller *poller; /* NULL if off, and during a reload */
    struct file_change change;
    char resizing_pool[CONFIG_NAME_MAX + 1]; /* whose resize had the last reload refused; else "" */
    struct event *timer;                     /* waits for that resize, or for the means to start a poller */
};

/* Call it before the first draft is built, and watch_end_reload after. It reads files. `path` may be NULL. */
bool watch_start(struct watch *watch, struct topology *topology, const char *path, struct config *config,
                 struct error *error);

/* Call it as a reload of the file begins. The reload loads the file through the result. */
struct reading *watch_begin_reload(struct watch *watch);

/*
 * Call it after serving_apply. Adds to the draft's error if the reload will be tried again. It ignores a
 * draft that read no file.
 */
void watch_end_reload(struct watch *watch, struct draft *draft, bool is_applied);

/* It asks for nothing after this, until a reload ends. */
void watch_pause(struct watch *watch);

/* No reload's thread may be running. */
void watch_destroy(struct watch *watch);
