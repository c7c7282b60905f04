/*
 * Runs reloads, one at a time. Each builds a draft on a thread of its own, and is then applied or refused on
 * the main thread. A change in DNS takes the same way, but reads no file. Only the main thread calls these.
 */
#pragma once

#include "daemon/reload_callers.h"
#include "daemon/serving.h"
#include "daemon/watch.h"

/* Start it as { 0 }. */
struct reloader {
    struct serving *serving;
    const char *path;
    struct reload_callers callers;
    bool is_building;
    bool reads_file;      /* the build under way */
    bool is_wanted_again; /* the build under way may have read the file before the latest request */
    bool is_stopping;
    pthread_t thread;
    micros began;
    struct draft draft;
    struct task on_built;
    struct task on_new_members;
    struct watch watch;
};

void reloader_start(struct reloader *reloader, struct serving *serving);

/* Begins a reload, or has one follow the reload that is under way, however often it is called meanwhile. */
void reloader_request(struct reloader *reloader);

/* No reload begins or is applied after this. */
void reloader_stop(struct reloader *reloader);

/* Waits briefly for a build under way. Returns false if it goes on; nothing may be freed then. */
bool reloader_join(struct reloader *reloader);
