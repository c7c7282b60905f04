/* What chashd status prints. */
#pragma once

#include "cli/status/query.h"

/* With an `earlier` status of the same process, shows what happened since then, and else the totals. */
void status_add_table(struct text *report, const struct status *status, const struct status *earlier,
                      bool has_colour);

/* Each adds one line. */
void status_add_json(struct text *report, const char *address, const struct status *status);
void status_add_json_failure(struct text *report, const char *address, const char *reason);
