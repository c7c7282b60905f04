/* Redis Cluster's slots: who gets which, from the members' weights and the slots that they list. */
#pragma once

#include "base/error.h"
#include "placement/scheme.h"

enum { SLOT_COUNT = 16384 };

/*
 * Gives each listed slot to its member, and marks the others. On failure `culprit` has the bad list's member.
 */
bool slots_read(const struct scheme *scheme, uint16_t owners[SLOT_COUNT], size_t *culprit,
                struct error *error);

/* Gives every slot an owner. The lists must have passed slots_read. Returns false if memory runs out. */
bool slots_assign(const struct scheme *scheme, uint16_t owners[SLOT_COUNT]);

/* Whether a member lists any slot. */
bool slots_are_listed(const struct member *member);

/* Where the even split starts the member that comes after the cumulative weight `weight_before`. */
unsigned slots_split_at(const struct scheme *scheme, double weight_before);
