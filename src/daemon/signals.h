/* Signals as events on the main loop, so that no code runs in a handler. */
#pragma once

#include "net/loop.h"

struct signals {
    void (*on_signal)(struct signals *signals, int number);
    struct event *readable;
};

/* Ignores those that must never end a server. */
void signals_ignore(void);

/*
 * The same, and SIGHUP, SIGINT, SIGTERM and SIGUSR1 wait for signals_watch. Call it before any thread starts.
 */
void signals_block(void);

/* `on_signal` must be set. Returns false, with errno set, on failure. */
bool signals_watch(struct signals *signals, struct loop *loop);
void signals_unwatch(struct signals *signals);
