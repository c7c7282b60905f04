/*
 * The table of placement kinds, and schemes: a pool's members, and its rules with its kind's defaults
 * applied.
 */
#pragma once

#include "placement/hash.h"

enum weight_rule { WEIGHTS_WHOLE, WEIGHTS_FRACTIONAL, WEIGHTS_REFUSED };

/* Who gets the keys when several members have the same point. */
enum tie_rule { TIE_EARLIER, TIE_LATER, TIE_SMALLER_NAME, TIE_SHARED };

/* What turns the name of a point into positions. */
enum point_hash {
    POINTS_BY_KEY_HASH,
    POINTS_BY_MD5, /* four from each name */
    POINTS_BY_SHA1,
};

struct scheme;

/* All that sets one placement apart from another. */
struct kind {
    enum hash_id hash;
    enum weight_rule weights;
    unsigned weight;     /* of a member that is given none */
    unsigned weight_cap; /* a larger weight counts as this */
    bool has_fixed_hash;
    const char *hash_tag; /* NULL for none */

    /* For rings only. Where `points` is 0, neither it nor `point_name` is an option. */
    double (*count_points)(const struct scheme *scheme, double weight);
    const char *point_name;
    unsigned points;
    enum tie_rule ties;
    enum point_hash point_hash;
    bool runs_downward; /* a key belongs to the point at or below its hash */
};

/* It borrows all that it points to. */
struct scheme {
    struct placement_rules rules;
    const struct kind *kind;
    const struct member *members;
    size_t count;
    double total_weight;
};

struct scheme scheme_of(const struct placement_rules *rules, const struct member *members, size_t count);

static inline bool scheme_is_ring(const struct scheme *scheme)
{
    return scheme->kind->count_points != NULL;
}

/* A member's weight as it counts. */
static inline double scheme_weight(const struct scheme *scheme, size_t member)
{
    double given = scheme->members[member].weight;
    return given != 0 ? MIN(given, scheme->kind->weight_cap) : scheme->kind->weight;
}

/* How many points a member has on a ring. The weights must be within their limits. */
static inline uint64_t scheme_points(const struct scheme *scheme, size_t member)
{
    return (uint64_t)scheme->kind->count_points(scheme, scheme_weight(scheme, member));
}

/* What stands for {name} in the names of a member's points. */
const char *scheme_label(const struct scheme *scheme, size_t member);

/* A ring that runs downward is kept as its mirror image, so that one search serves both directions. */
static inline uint64_t scheme_position(const struct scheme *scheme, uint64_t hash)
{
    return scheme->kind->runs_downward ? hash ^ UINT32_MAX : hash;
}

/* Whether the order of the file can decide where a key goes. */
bool scheme_depends_on_file_order(const struct scheme *scheme);

/* Fills `order` with the members' indexes, sorted bytewise by name. */
void scheme_sort_by_name(const struct scheme *scheme, uint16_t *order);
