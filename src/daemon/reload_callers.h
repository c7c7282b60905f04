/* The daemon's end of reload_socket.h: the `chashd reload` commands that wait for an outcome. */
#pragma once

#include "daemon/notes.h"
#include "daemon/reload_socket.h"
#include "net/loop.h"

enum { RELOAD_CALLERS_MAX = 256 };

/* Start it as { 0 }. */
struct reload_callers {
    struct event *readable;      /* NULL if there is no socket */
    int fds[RELOAD_CALLERS_MAX]; /* the oldest first */
    size_t count;
    size_t gathered; /* the first so many get the next answer */
};

/* After a failure the other functions still work, and find no callers. */
bool reload_callers_listen(struct reload_callers *callers, struct loop *loop, struct error *error);

/* Call it as a reload begins. The next answer is for those who have connected by now. */
void reload_callers_gather(struct reload_callers *callers);

/* Sends the message, and the warnings among `notes`, which may be NULL. */
void reload_callers_answer(struct reload_callers *callers, enum reload_outcome outcome, const char *message,
                           const struct notes *notes);

void reload_callers_close(struct reload_callers *callers);
