/*
 * libyaml's positions count the characters of a source that was normalised for it. This finds them in the
 * text that the user wrote.
 */
#pragma once

#include <stdint.h>

#include "base/arena.h"

/*
 * Returns the offset in `original`, which is UTF-8 and has been parsed, of each position up to the end's.
 * Returns NULL if memory runs out.
 */
uint32_t *positions_map(struct slice original, struct arena *arena);
