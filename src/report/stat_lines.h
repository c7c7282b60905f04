/* Writes "STAT name value" lines, or with an owner, "STAT owner:name value". Each part stays one word. */
#pragma once

#include "base/text.h"
#include "link/part.h"

/* Adds all that comes before the name. `owner` may be NULL, here and below. */
void stat_begin(struct text *text, const char *owner);

void stat_add_word(struct text *text, const char *owner, const char *name, struct slice value);
void stat_add_number(struct text *text, const char *owner, const char *name, uint64_t value);

static inline void stat_add_string(struct text *text, const char *owner, const char *name, const char *value)
{
    stat_add_word(text, owner, name, slice_of(value));
}

/* Ends the part with the lines and END, or with a failure if memory ran out. Frees the text. */
void stat_lines_send(struct text *text, struct part *part);
