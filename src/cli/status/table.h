/* The table of backends, in columns that suit the terminal's width. */
#pragma once

#include "cli/status/frame.h"
#include "cli/status/view.h"

void status_add_table(struct frame *frame, const struct view *view);
