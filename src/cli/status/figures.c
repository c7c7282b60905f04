#include "cli/status/figures.h"

#include <stdio.h>

#include "cli/tool.h"

/* A counter that went down was reset, and has counted from 0 since. */
double status_growth(struct change change, const char *name)
{
    double now = status_number(change.now, name), before = status_number(&change.before, name);
    return now >= before ? now - before : now;
}

const char *status_spell_count(char figure[FIGURE_MAX], double count, bool is_brief)
{
    if (!is_brief || count < 99999.5) {
        snprintf(figure, FIGURE_MAX, "%.0f", count);
        return figure;
    }
    const char *unit = "kMGTPE";
    for (count /= 1000; count >= 999.5 && unit[1]; unit++)
        count /= 1000;
    snprintf(figure, FIGURE_MAX, "%.*f%c", count < 99.95, count, *unit);
    return figure;
}

const char *status_spell_ratio(char figure[FIGURE_MAX], double hits, double misses)
{
    if (hits + misses > 0)
        snprintf(figure, FIGURE_MAX, "%.1f%%", 100 * hits / (hits + misses));
    else
        snprintf(figure, FIGURE_MAX, "-");
    return figure;
}

void status_add_state(struct text *report, const char *state, size_t width, bool has_colour)
{
    enum { RED = 31, GREEN = 32, YELLOW = 33 };
    bool is_good = strcmp(state, "ok") == 0 || strcmp(state, "up") == 0;
    if (has_colour)
        text_printf(report, "\033[%dm", is_good ? GREEN : strcmp(state, "down") == 0 ? RED : YELLOW);
    tool_add_stat(report, state, width);
    if (has_colour)
        text_add(report, SLICE("\033[0m"));
}
