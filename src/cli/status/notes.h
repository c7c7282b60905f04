/* The lines of a report that appear only while there is something to say. */
#pragma once

#include "cli/status/query.h"

enum note_scope { NOTES_OF_PROCESS = 1, NOTES_OF_POOL = 2 };

/* `scope` is one of those, or both. */
void status_add_notes(struct text *report, const struct status_row *stats, unsigned scope);

static inline bool status_is_out_of_date(const struct status_row *pool)
{
    return status_number(pool, "config_out_of_date") > 0;
}
