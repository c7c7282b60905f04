/*
 * Finds a change of members that moves far more keys than it must because the placement numbers its members,
 * and says what would move fewer. docs/resizing.md has the rule.
 */
#pragma once

#include "placement/compare_copies.h"

/*
 * The share of keys that must move for each member to get its new share. `moved` is the share that does.
 * Returns that if memory runs out.
 */
double excess_least(const struct placement *before, const struct placement *after, double moved);

/*
 * Returns whether there is a warning, and only then writes it. `is_discovered` says that the new members come
 * from DNS, so that no file has their order or their slots.
 */
bool excess_find(struct copied_placement before, struct copied_placement after, double moved,
                 bool is_discovered, struct error *warning);
