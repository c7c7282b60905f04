/*
 * A link is never left unread for one slow client, so all that a client has asked for will arrive. Its window
 * limits how many keys that is. Each reply widens it by one, which doubles it each time that it drains, and
 * large values narrow it.
 */
#pragma once

#include <stdbool.h>

#include "base/macros.h"

enum { WINDOW_LEAST = 2, WINDOW_START = 100, WINDOW_MOST = 1024 };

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
