/* Chooses the members that keep a key's copies. docs/placement.md has the rule. */
#include "placement/internal.h"

struct chosen {
    const size_t *members;
    size_t count;
    const uint16_t *zones; /* by member; NULL if there is only one */
    size_t zone_limit;     /* a zone that has this many of the copies gets no more */
};

static bool is_not_chosen(size_t member, const void *context)
{
    const struct chosen *chosen = context;
    for (size_t i = 0; i < chosen->count; i++)
        if (chosen->members[i] == member)
            return false;
    return true;
}

static bool has_room_in_zone(size_t member, const void *context)
{
    const struct chosen *chosen = context;
    size_t in_zone = 0;
    for (size_t i = 0; i < chosen->count; i++)
        in_zone += chosen->zones[chosen->members[i]] == chosen->zones[member];
    return in_zone < chosen->zone_limit && is_not_chosen(member, context);
}

/* The limit rises only when no zone below it has a member left, so the copies spread as evenly as they can.
 */
static size_t next_in_emptiest_zone(const struct placement *placement, struct slice key,
                                    struct chosen *chosen)
{
    /* Where every zone is full, this saves a search through all the members. */
    chosen->zone_limit += chosen->count == chosen->zone_limit * placement->zones.count;
    for (;; chosen->zone_limit++) {
        size_t next = placement_first(placement, key, has_room_in_zone, chosen);
        if (next != NO_MEMBER || chosen->zone_limit > chosen->count)
            return next;
    }
}

size_t placement_owners(const struct placement *placement, struct slice key, size_t *members, size_t wanted)
{
    struct chosen chosen = { members, 0, placement->zones.of_member, 1 };
    while (chosen.count < MIN(wanted, placement->scheme.count)) {
        size_t next = chosen.zones ? next_in_emptiest_zone(placement, key, &chosen)
                                   : placement_first(placement, key, is_not_chosen, &chosen);
        if (next == NO_MEMBER)
            break;
        members[chosen.count++] = next;
    }
    return chosen.count;
}
