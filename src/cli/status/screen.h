/* The terminal on standard output: its size, and the whole of it for --watch. */
#pragma once

#include "base/text.h"

struct screen_size {
    size_t columns, rows; /* 0 for no limit */
};

/* Whether the output is a terminal, and takes escape sequences. */
bool screen_takes_escapes(void);

/* The terminal's size now, or no limits if the output is not one. */
struct screen_size screen_size(void);

/* Adds what replaces the screen's contents with these lines. Those that are too wide are cut short. */
void screen_add_drawing(struct text *output, const struct text *lines, struct screen_size size);

/* Switches to the alternate screen, unless it has already. Returns false if the shell has the terminal. */
bool screen_enter(void);

/* Leaves the terminal as it was. */
void screen_leave(void);

/* Does what SIGTSTP would have done, were it not blocked, and leaves the screen first. */
void screen_suspend(void);
