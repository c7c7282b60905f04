/* A pool's `copies`: a number, or `all`. */
#pragma once

#include "config/setting.h"

setting_reader read_copies; /* struct pool_config */

/* Turns `all` into a number, once the backends have been read. */
bool copies_count_all(struct loader *loader, struct draft *draft);

/* Checks the pool's own, and those of the layout that its resize leaves. */
bool copies_check(struct loader *loader, const struct draft *draft);
bool copies_check_previous(struct loader *loader, const struct draft *from);
