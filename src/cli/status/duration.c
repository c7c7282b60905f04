#include "cli/status/duration.h"

#include <math.h>

void status_add_duration(struct text *report, double seconds)
{
    const double minute = 60, hour = 60 * minute, day = 24 * hour;
    if (seconds >= day)
        text_printf(report, "%.0fd %.0fh", floor(seconds / day), floor(fmod(seconds, day) / hour));
    else if (seconds >= hour)
        text_printf(report, "%.0fh %.0fm", floor(seconds / hour), floor(fmod(seconds, hour) / minute));
    else if (seconds >= minute)
        text_printf(report, "%.0fm %.0fs", floor(seconds / minute), fmod(seconds, minute));
    else
        text_printf(report, "%.0fs", seconds);
}
