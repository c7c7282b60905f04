/* Shortens names that are too wide for their column, so that they can still be told apart. */
#pragma once

#include "base/text.h"

/*
 * Shortens each of these different, escaped names to `width` columns, in place. A ~ stands for what is left
 * out. Those that would still look alike end in # and their place in the list.
 * Returns false if memory runs out.
 */
bool names_shorten(struct text *const *names, size_t count, size_t width);
