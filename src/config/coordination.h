/* What a pool needs for `coordinate`: backends to keep its hints on, and names that mean one server each. */
#pragma once

#include "config/loader.h"

/* Call it after members_check, on both of the pool's layouts. */
bool coordination_check(struct loader *loader, const struct draft *draft);
