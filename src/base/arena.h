/* Memory that is freed all at once. Start an arena as { 0 }. */
#pragma once

#include "base/slice.h"

struct arena {
    struct arena_block *newest;
};

/* Returns a zeroed array, or NULL if memory runs out. */
void *arena_array(struct arena *arena, size_t count, size_t size);

/* Returns a copy with a final NUL, or NULL if memory runs out. */
char *arena_string(struct arena *arena, struct slice text);

/* Frees all that the arena gave out, and leaves it empty. */
void arena_free(struct arena *arena);
