/* The zones of a placement's members, by number. */
#pragma once

#include "placement/rules.h"

/* Zones are numbered from 0. Members that have none are one zone together. */
struct zones {
    size_t count;
    uint16_t *of_member; /* NULL where `count` is 1 */
};

/* Whether the members are in more than one zone. */
bool zones_differ(const struct member *members, size_t count);

/* Returns false if memory runs out. Either way, the caller calls zones_free. */
bool zones_build(struct zones *zones, const struct member *members, size_t count);
void zones_free(struct zones *zones);
