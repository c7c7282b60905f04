/* One pool's part of what `chashd plan` prints. `routes_differ` says that keys may also change pools. */
#pragma once

#include "base/text.h"
#include "cli/plan/change.h"

void change_report_text(struct text *report, const struct change *change, bool routes_differ);

/* Adds fields to an open JSON object, each after a comma. */
void change_report_json(struct text *report, const struct change *change, bool routes_differ);
