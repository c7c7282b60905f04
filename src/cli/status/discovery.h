/* What the table says of pools that find their backends in DNS. */
#pragma once

#include "cli/status/query.h"

/* For a pool that has no backends yet, adds why. Returns false, and adds nothing, for any other. */
bool status_add_why_empty(struct text *report, const struct status_row *pool);

/* Adds a line for the pool if it has `discover`, and one for each target pool whose lookups fail. */
void status_add_discovery(struct text *report, const struct status *status, const struct status_pool *own);
