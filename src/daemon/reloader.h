/*
 * Runs reloads, one at a time. Each reads its files and builds a draft, both on threads of their own, and is
 * then applied or refused on the main thread. A change in DNS needs only the draft, so a file that hangs does
 * not hold it up. Only the main thread calls these.
 */
#pragma once

#include "daemon/reload_callers.h"
#include "daemon/serving.h"
#include "daemon/watch.h"

/* Work on a thread of its own, which posts `on_end`. */
struct reload_step {
    bool is_running, has_thread;
    pthread_t thread;
    struct task on_end;
};

/* Start it as { 0 }. */
struct reloader {
    struct serving *serving;
    const char *path;
    struct reload_callers callers;
    bool is_reloading;
    bool is_wanted_again; /* the reload under way may have read the file before the latest request */
    bool is_stopping;
    micros began;

    struct reload_step loading;
    struct reading *reading;
    struct loaded loaded;

    struct reload_step building;
    bool builds_reload; /* and not just new members */
    struct draft draft;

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
