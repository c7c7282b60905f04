#pragma once

#include "base/text.h"

/* In its two largest units, as in "9m 48s". */
void status_add_duration(struct text *report, double seconds);
