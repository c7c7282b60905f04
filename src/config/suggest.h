/* "Did you mean": the known word that is nearest to a mistyped one. */
#pragma once

#include <stddef.h>

/* Start it as { .typed = ... }. */
struct suggestion {
    const char *typed;
    const char *best; /* NULL while no word is near enough */
    size_t distance;
};

/* Makes `word`, which is kept, the best if it is near enough and nearer than those before it. */
void suggestion_consider(struct suggestion *suggestion, const char *word);
