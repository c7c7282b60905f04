#include "placement/zones.h"

#include <stdlib.h>

static const char *zone_of(const struct member *member)
{
    return member->zone ? member->zone : "";
}

bool zones_differ(const struct member *members, size_t count)
{
    for (size_t i = 1; i < count; i++) {
        if (strcmp(zone_of(&members[i]), zone_of(&members[0])) != 0)
            return true;
    }
    return false;
}

static int compare_zones(const void *a, const void *b, void *context)
{
    const struct member *members = context;
    return strcmp(zone_of(&members[*(const uint16_t *)a]), zone_of(&members[*(const uint16_t *)b]));
}

static void number(struct zones *zones, const struct member *members, uint16_t *order, size_t count)
{
    for (size_t i = 0; i < count; i++)
        order[i] = (uint16_t)i;
    qsort_r(order, count, sizeof *order, compare_zones, (void *)members);
    for (size_t i = 0; i < count; i++) {
        zones->count += i > 0 && compare_zones(&order[i - 1], &order[i], (void *)members) != 0;
        zones->of_member[order[i]] = (uint16_t)(zones->count - 1);
    }
}

bool zones_build(struct zones *zones, const struct member *members, size_t count)
{
    *zones = (struct zones){ .count = 1 };
    if (count < 2 || !zones_differ(members, count))
        return true;
    uint16_t *order = calloc(count, sizeof *order);
    zones->of_member = calloc(count, sizeof *zones->of_member);
    bool ok = order && zones->of_member;
    if (ok)
        number(zones, members, order, count);
    free(order);
    return ok;
}

void zones_free(struct zones *zones)
{
    free(zones->of_member);
}
