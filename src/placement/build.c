/* Builds and frees a placement: its own copy of the rules and members, and the ring or table for its kind. */
#include <stdlib.h>

#include "placement/arcs.h"
#include "placement/internal.h"

static size_t string_size(const char *string)
{
    return string ? strlen(string) + 1 : 0;
}

static size_t size_of_strings(const struct scheme *scheme)
{
    size_t size = string_size(scheme->rules.hash_tag) + string_size(scheme->rules.point_name) +
                  string_size(scheme->rules.hash_skip_prefix);
    for (const struct member *member = scheme->members; member < scheme->members + scheme->count; member++)
        size += string_size(member->name) + string_size(member->label) + string_size(member->slots) +
                string_size(member->zone);
    return size;
}

/* Copies a string to `room`, moves `room` past it, and points `string` at the copy. */
static void keep_string(const char **string, char **room)
{
    if (!*string)
        return;
    size_t size = string_size(*string);
    *string = memcpy(*room, *string, size);
    *room += size;
}

/* Returns an empty placement with its own copy of the scheme, all in one allocation. */
static struct placement *allocate(const struct scheme *scheme)
{
    struct placement *placement =
        calloc(1, sizeof *placement + scheme->count * sizeof(struct member) + size_of_strings(scheme));
    if (!placement)
        return NULL;
    placement->scheme = *scheme;
    placement->scheme.members =
        memcpy(placement->members, scheme->members, scheme->count * sizeof(struct member));
    char *room = (char *)&placement->members[scheme->count];
    keep_string(&placement->scheme.rules.hash_tag, &room);
    keep_string(&placement->scheme.rules.point_name, &room);
    keep_string(&placement->scheme.rules.hash_skip_prefix, &room);
    placement->skipped_prefix = slice_of(placement->scheme.rules.hash_skip_prefix);
    for (size_t member = 0; member < scheme->count; member++) {
        keep_string(&placement->members[member].name, &room);
        keep_string(&placement->members[member].label, &room);
        keep_string(&placement->members[member].slots, &room);
        keep_string(&placement->members[member].zone, &room);
    }
    return placement;
}

static enum lookup quickest_ring_lookup(const struct ring *ring, const struct scheme *scheme)
{
    if (ring->hash_shift != 32 || scheme->kind->ties == TIE_SHARED)
        return LOOKUP_RING;
    bool is_default = scheme->rules.hash == &HASHES[HASH_MURMUR3] && !scheme->rules.hash_tag[0] &&
                      !scheme->rules.hash_skip_prefix[0];
    return is_default ? LOOKUP_DEFAULT : LOOKUP_RING_32;
}

static bool build_ring(struct placement *placement)
{
    if (!ring_build(&placement->ring, &placement->scheme))
        return false;
    placement->lookup = quickest_ring_lookup(&placement->ring, &placement->scheme);
    arcs_add_shares(&placement->ring, &placement->scheme, placement->shares);
    return true;
}

static bool build_table(struct placement *placement)
{
    if (!table_build(&placement->table, &placement->scheme, &placement->ring))
        return false;
    placement->lookup = LOOKUP_TABLE;
    table_add_shares(&placement->table, &placement->scheme, placement->shares);
    return true;
}

static void share_evenly(struct placement *placement)
{
    for (size_t member = 0; member < placement->scheme.count; member++)
        placement->shares[member] = 1 / (double)placement->scheme.count;
}

static bool build_lookup(struct placement *placement)
{
    const struct scheme *scheme = &placement->scheme;
    switch (scheme->rules.kind) {
    case PLACEMENT_JUMP:
    case PLACEMENT_CH3:
        placement->lookup = scheme->rules.kind == PLACEMENT_JUMP ? LOOKUP_JUMP : LOOKUP_CH3;
        share_evenly(placement);
        return table_build(&placement->table, scheme, NULL);
    case PLACEMENT_RENDEZVOUS:
        placement->lookup = LOOKUP_RENDEZVOUS;
        return rendezvous_build(&placement->rendezvous, scheme, placement->shares);
    case PLACEMENT_PHP_MEMCACHE:
        return ring_build(&placement->ring, scheme) && build_table(placement);
    case PLACEMENT_RANDOM:
        placement->lookup = LOOKUP_RANDOM;
        share_evenly(placement);
        return true;
    default:
        return scheme_is_ring(scheme) ? build_ring(placement) : build_table(placement);
    }
}

struct placement *placement_build(const struct placement_rules *rules, const struct member *members,
                                  size_t count)
{
    struct scheme scheme = scheme_of(rules, members, count);
    struct placement *placement = allocate(&scheme);
    if (!placement)
        return NULL;
    placement->given = *rules;
    placement->given.hash_tag = rules->hash_tag ? placement->scheme.rules.hash_tag : NULL;
    placement->given.point_name = rules->point_name ? placement->scheme.rules.point_name : NULL;
    placement->given.hash_skip_prefix = rules->hash_skip_prefix ? placement->skipped_prefix.data : NULL;
    placement->shares = calloc(count, sizeof *placement->shares);
    if (placement->shares && zones_build(&placement->zones, members, count) && build_lookup(placement))
        return placement;
    placement_free(placement);
    return NULL;
}

static bool same_member(const struct member *a, const struct member *b)
{
    return optional_strings_equal(a->name, b->name) && optional_strings_equal(a->label, b->label) &&
           a->weight == b->weight && optional_strings_equal(a->slots, b->slots) &&
           optional_strings_equal(a->zone, b->zone);
}

bool placement_was_built_from(const struct placement *placement, const struct placement_rules *rules,
                              const struct member *members, size_t count)
{
    if (placement->scheme.count != count || !placement_rules_equal(&placement->given, rules))
        return false;
    for (size_t i = 0; i < count; i++) {
        if (!same_member(&placement->members[i], &members[i]))
            return false;
    }
    return true;
}

size_t placement_bytes(const struct placement *placement)
{
    const struct scheme *scheme = &placement->scheme;
    return sizeof *placement + scheme->count * (sizeof(struct member) + sizeof *placement->shares) +
           size_of_strings(scheme) + ring_bytes(&placement->ring) + table_bytes(&placement->table) +
           (placement->lookup == LOOKUP_RENDEZVOUS ? rendezvous_bytes(scheme->count) : 0);
}

void placement_free(struct placement *placement)
{
    if (!placement)
        return;
    ring_free(&placement->ring);
    table_free(&placement->table);
    rendezvous_free(&placement->rendezvous);
    zones_free(&placement->zones);
    free(placement->shares);
    free(placement);
}
