/* chashd plan --in: NEW, with a `resize` block in each pool whose layout differs from OLD's. */
#pragma once

#include "cli/plan/plan.h"

/* Reads the value of --in. */
bool schedule_read_delay(const char *text, micros *delay, struct error *error);

/* Loads NEW into the plan, which has OLD. Prints the file, and on stderr what will happen when. */
bool schedule_print(struct plan *plan, micros delay, struct error *error);
