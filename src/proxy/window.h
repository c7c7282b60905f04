/*
 * Flow control for one client. Links are shared, so they are never left unread for a slow client, and every
 * value that it has asked for will arrive. Its window therefore limits how many lookups it may have under
 * way. Like TCP's slow start, the window grows by one with each reply. Large values shrink it.
 */
#pragma once

#include <stdbool.h>

#include "base/assert.h"
#include "base/macros.h"

/* Nothing is known yet of a new client's values, so its first window is smaller than those after a pause. */
enum { WINDOW_LEAST = 2, WINDOW_FIRST = 50, WINDOW_START = 100, WINDOW_MOST = 1024 };

#define WINDOW_BYTES (4 * MB)

struct window {
    unsigned size;
    unsigned used;
};

static inline bool window_has_room(const struct window *window)
{
    return window->used < window->size;
}

static inline void window_note_reply(struct window *window, size_t reply_size)
{
    ASSERT(window->used > 0);
    window->used--;
    if (reply_size * window->size > WINDOW_BYTES)
        window->size = MAX((unsigned)(WINDOW_BYTES / reply_size), (unsigned)WINDOW_LEAST);
    else
        window->size += window->size < WINDOW_MOST;
}

/* A client that has had all its answers may ask for quite other values next. */
static inline void window_reset(struct window *window)
{
    window->size = MIN(window->size, (unsigned)WINDOW_START);
}
