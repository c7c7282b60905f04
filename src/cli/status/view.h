/* What a report for people shows, and where. */
#pragma once

#include "cli/status/query.h"
#include "cli/status/screen.h"

struct view {
    const struct status *status;
    const struct status *earlier; /* of the same process, to show what happened since; NULL for the totals */
    struct screen_size size;      /* with a limit on rows, what is down comes first */
    bool has_colour;
};

/* What a count is divided by: the seconds since the earlier status, or 1 for a total. */
static inline double view_seconds(const struct view *view)
{
    return view->earlier ? (double)(view->status->taken_at - view->earlier->taken_at) / SECOND : 1;
}
