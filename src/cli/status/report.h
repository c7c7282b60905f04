/* What chashd status prints. */
#pragma once

#include "cli/status/view.h"

void status_add_report(struct text *report, const struct view *view);

/* Each adds one line. */
void status_add_json(struct text *report, const char *address, const struct status *status);
void status_add_json_failure(struct text *report, const char *address, const char *reason);
