/* How many of a terminal's columns UTF-8 text takes. The text must be escaped already. */
#pragma once

#include "base/slice.h"

size_t width_of_text(struct slice text);

/* The longest start, or end, of the text that fits in `width` columns. Neither splits a character. */
struct slice width_head(struct slice text, size_t width);
struct slice width_tail(struct slice text, size_t width);
