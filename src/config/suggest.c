#include "config/suggest.h"

#include <ctype.h>
#include <stdbool.h>
#include <stdint.h>
#include <string.h>

#include "base/macros.h"

enum { WORD_MAX = 48, ABBREVIATION_MIN = 4 };

static bool same_letter(char a, char b)
{
    return tolower((uint8_t)a) == tolower((uint8_t)b);
}

/* The fewest insertions, deletions, replacements and swaps of neighbours that turn `a` into `b`. */
static size_t edit_distance(const char *a, size_t a_size, const char *b, size_t b_size)
{
    size_t cost[WORD_MAX + 1][WORD_MAX + 1] = { { 0 } };
    for (size_t i = 0; i <= a_size; i++) {
        for (size_t j = 0; j <= b_size; j++) {
            if (i == 0 || j == 0) {
                cost[i][j] = i + j;
                continue;
            }
            size_t least = cost[i - 1][j - 1] + !same_letter(a[i - 1], b[j - 1]);
            least = MIN(least, MIN(cost[i - 1][j], cost[i][j - 1]) + 1);
            if (i > 1 && j > 1 && same_letter(a[i - 1], b[j - 2]) && same_letter(a[i - 2], b[j - 1]))
                least = MIN(least, cost[i - 2][j - 2] + 1);
            cost[i][j] = least;
        }
    }
    return cost[a_size][b_size];
}

void suggestion_consider(struct suggestion *suggestion, const char *word)
{
    const char *typed = suggestion->typed;
    size_t typed_size = strnlen(typed, WORD_MAX + 1), word_size = strnlen(word, WORD_MAX + 1);
    if (typed_size > WORD_MAX || word_size > WORD_MAX)
        return;
    size_t distance = edit_distance(typed, typed_size, word, word_size);
    bool is_typo = distance <= MAX(1, MAX(typed_size, word_size) / 3);
    bool is_part = MIN(typed_size, word_size) >= ABBREVIATION_MIN &&
                   (strcasestr(word, typed) || strcasestr(typed, word));
    if ((is_typo || is_part) && (!suggestion->best || distance < suggestion->distance)) {
        suggestion->best = word;
        suggestion->distance = distance;
    }
}
