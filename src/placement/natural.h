/* The order of names in which numbers compare by their values, as Grafana's and Thanos's clients sort them.
 */
#pragma once

#include "placement/scheme.h"

/* Fills `order` with the members' indexes. The result depends on their names alone. */
void natural_sort(const struct scheme *scheme, uint16_t *order);

/* Two members that the rule gives no order. */
struct natural_conflict {
    size_t first;
    size_t second;
    bool are_equal; /* if not, they are part of a cycle */
};

/* Returns whether there is a conflict. There must be at most PLACEMENT_MEMBERS_MAX members. */
bool natural_find_conflict(const struct scheme *scheme, struct natural_conflict *conflict);
