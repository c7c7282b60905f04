/* Escapes users' bytes, such as keys and names, for the log, a STAT line, JSON or a Prometheus label. */
#pragma once

#include "base/slice.h"

enum escape_style {
    ESCAPE_TEXT,   /* for a log or a terminal: control characters and invalid UTF-8 become \xNN */
    ESCAPE_WORD,   /* the same, and spaces too: one word of a STAT line */
    ESCAPE_QUOTED, /* ESCAPE_TEXT's result, fit to stand between the quotes of JSON or a Prometheus label */
};

/* The most bytes that one byte can become. */
enum { ESCAPE_GROWTH = 5 };

/* Writes as much as fits in `room`, which is above 0, with a final NUL. Returns the size without the NUL. */
size_t escape(struct slice text, enum escape_style style, char *out, size_t room);
