/*
 * Escapes users' bytes, such as keys and names, for the log, a STAT line, JSON or a Prometheus label.
 *
 * Text is escaped once, by the code that shows it. An error or a warning therefore holds the plain bytes.
 */
#pragma once

#include <stdint.h>

#include "base/slice.h"

enum escape_style {
    /* For a log or a terminal. Hidden characters and invalid UTF-8 become \xNN, and a backslash doubles. */
    ESCAPE_TEXT,
    /* The same, and a space becomes \x20: one word of a STAT line. */
    ESCAPE_WORD,
    /* For a terminal, of text that its sender should have escaped. Backslashes stay as they are. */
    ESCAPE_RECEIVED,
    /* For between the quotes of JSON, in its own escapes: a parser gets any valid UTF-8 back unchanged. */
    ESCAPE_QUOTED,
    /*
     * For between the quotes of a Prometheus label, which has no escape for hidden characters. The label's
     * value has \xNN for their bytes, and for a backslash that would read as the start of a \xNN.
     */
    ESCAPE_LABEL,
};

/* The most bytes that one byte can become. */
enum { ESCAPE_GROWTH = 6 };

/* Whether a character is a control, or is invisible, ends a line or reorders the text around it. */
bool is_hidden_character(uint32_t code_point);

/* Writes as much as fits in `room`, which is above 0, with a final NUL. Returns the size without the NUL. */
size_t escape(struct slice text, enum escape_style style, char *out, size_t room);
