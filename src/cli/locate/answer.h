/* Shows a running chashd's answer to `stats locate`, as one line. `lines` are its STAT lines. */
#pragma once

#include "base/text.h"

void answer_add_columns(struct text *output, struct slice key, struct slice lines, bool at_terminal);
void answer_add_json(struct text *output, struct slice key, struct slice lines);
