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

/*
 * On the default ring, the owners are usually among the next few points. This takes them in one walk, for as
 * long as every zone has room, and returns how many it found.
 */
static size_t walk_for_owners(const struct placement *placement, uint32_t hash, size_t *members,
                              size_t wanted)
{
    const struct ring *ring = &placement->ring;
    struct chosen chosen = { members, 0, placement->zones.of_member, 1 };
    size_t point = ring_find(ring, hash);
    for (size_t steps = 8 * wanted; steps && chosen.count < wanted; steps--) {
        size_t member = ring_member(ring, point);
        if (chosen.zones ? has_room_in_zone(member, &chosen) : is_not_chosen(member, &chosen))
            members[chosen.count++] = member;
        if (++point == ring->size)
            point = 0;
    }
    return chosen.count;
}

size_t placement_owners_of_hashed(const struct placement *placement, struct slice key, uint32_t hash,
                                  size_t *members, size_t wanted)
{
    wanted = MIN(wanted, placement->scheme.count);
    bool fills_a_zone = placement->zones.of_member && wanted > placement->zones.count;
    if (placement->lookup == LOOKUP_DEFAULT && !placement->scheme.kind->runs_downward && !fills_a_zone &&
        walk_for_owners(placement, hash, members, wanted) == wanted)
        return wanted;
    return placement_owners(placement, key, members, wanted);
}
