#include "placement/scheme.h"

#include <math.h>
#include <stdlib.h>

static double points_by_factor(const struct scheme *scheme, double weight)
{
    /* Stored, so that no compiler fuses the product and the sum into one step, which rounds differently. */
    volatile double points = scheme->rules.points * weight;
    return fmax(1, floor(points + 0.5));
}

static double points_by_percentage(const struct scheme *scheme, double weight)
{
    return floor(scheme->rules.points * weight / 100);
}

/* Single precision is part of the format: it gives 25 equal members 39 digests each, not 40. */
static double points_by_ketama(const struct scheme *scheme, double weight)
{
    float fraction = (float)weight / (float)scheme->total_weight;
    return 4 * floorf(fraction * 160 / 4 * (float)scheme->count);
}

/* spymemcached does that sum only if it is given weights. */
static double points_by_spymemcached(const struct scheme *scheme, double weight)
{
    return scheme->total_weight == (double)scheme->count ? 160 : points_by_ketama(scheme, weight);
}

/* Double precision has its own unlucky sizes: 7 equal members get 39 digests each. */
static double points_by_npm(const struct scheme *scheme, double weight)
{
    return 4 * floor(weight / scheme->total_weight * 40 * (double)scheme->count);
}

static double points_by_dalli(const struct scheme *scheme, double weight)
{
    return floor(160 * (double)scheme->count * weight / scheme->total_weight);
}

static double points_by_php(const struct scheme *scheme, double weight)
{
    return 160 * weight;
}

#define ANY_WEIGHT(rule) .weights = (rule), .weight = 1, .weight_cap = PLACEMENT_WEIGHT_MAX
#define NO_WEIGHT .weights = WEIGHTS_REFUSED, .weight = 1, .weight_cap = 1
#define FIXED(id) .hash = (id), .has_fixed_hash = true
#define RING(count, name, tie_rule) .count_points = (count), .point_name = (name), .ties = (tie_rule)
#define KETAMA(count, tie_rule)                                                                              \
    ANY_WEIGHT(WEIGHTS_WHOLE), RING(count, "{name}-{i}", tie_rule), .point_hash = POINTS_BY_MD5

/* clang-format off */
static const struct kind KINDS[PLACEMENT_KIND_COUNT] = {
    [PLACEMENT_RING]         = { HASH_MURMUR3, ANY_WEIGHT(WEIGHTS_FRACTIONAL),
                                 RING(points_by_factor, "{name}#{i}", TIE_SMALLER_NAME), .points = 4096 },
    [PLACEMENT_GROUPCACHE]   = { HASH_CRC32, NO_WEIGHT,
                                 RING(points_by_factor, "{i}{name}", TIE_LATER), .points = 50 },
    [PLACEMENT_GO_ZERO]      = { HASH_MURMUR3_64, WEIGHTS_WHOLE, .weight = 100, .weight_cap = 100,
                                 RING(points_by_percentage, "{name}{i}", TIE_SHARED), .points = 100 },
    [PLACEMENT_KETAMA]       = { HASH_MD5, KETAMA(points_by_ketama, TIE_EARLIER) },
    [PLACEMENT_MODULO]       = { HASH_MURMUR3, ANY_WEIGHT(WEIGHTS_WHOLE) },
    [PLACEMENT_SLOTS]        = { HASH_CRC16, ANY_WEIGHT(WEIGHTS_WHOLE), .hash_tag = "{}" },
    [PLACEMENT_JUMP]         = { HASH_XXH3, NO_WEIGHT },
    [PLACEMENT_CH3]          = { FIXED(HASH_CH3), NO_WEIGHT },
    [PLACEMENT_RENDEZVOUS]   = { FIXED(HASH_MURMUR3), NO_WEIGHT },
    [PLACEMENT_DALLI]        = { FIXED(HASH_CRC32), ANY_WEIGHT(WEIGHTS_WHOLE),
                                 RING(points_by_dalli, "{name}:{i}", TIE_LATER),
                                 .point_hash = POINTS_BY_SHA1, .runs_downward = true },
    [PLACEMENT_PHP_MEMCACHE] = { FIXED(HASH_CRC32), ANY_WEIGHT(WEIGHTS_WHOLE),
                                 RING(points_by_php, "{name}-{i}", TIE_EARLIER) },
    [PLACEMENT_RANDOM]       = { HASH_MURMUR3, WEIGHTS_WHOLE, .weight = 1, .weight_cap = 1 },
};
/* clang-format on */

static const struct kind *kind_of(const struct placement_rules *rules)
{
    static const struct kind SPYMEMCACHED = { FIXED(HASH_MD5), KETAMA(points_by_spymemcached, TIE_LATER) };
    static const struct kind NPM = { FIXED(HASH_MD5), KETAMA(points_by_npm, TIE_EARLIER) };
    if (rules->kind == PLACEMENT_KETAMA && rules->ketama_variant == KETAMA_SPYMEMCACHED)
        return &SPYMEMCACHED;
    if (rules->kind == PLACEMENT_KETAMA && rules->ketama_variant == KETAMA_NPM)
        return &NPM;
    return &KINDS[rules->kind];
}

struct scheme scheme_of(const struct placement_rules *rules, const struct member *members, size_t count)
{
    const struct kind *kind = kind_of(rules);
    struct scheme scheme = { .rules = *rules, .kind = kind, .members = members, .count = count };
    struct placement_rules defaults = {
        .hash = &HASHES[kind->hash],
        .hash_tag = kind->hash_tag ? kind->hash_tag : "",
        .hash_skip_prefix = "",
        .point_name = kind->point_name,
        .points = kind->points,
        .order = rules->kind == PLACEMENT_JUMP ? ORDER_FILE : ORDER_NOT_GIVEN,
        .ketama_variant = rules->kind == PLACEMENT_KETAMA ? KETAMA_LIBMEMCACHED : KETAMA_NOT_GIVEN,
    };
    placement_rules_fill(&scheme.rules, &defaults);
    for (size_t member = 0; member < count; member++)
        scheme.total_weight += scheme_weight(&scheme, member);
    return scheme;
}

/* spymemcached keeps the default port, which a label drops. npm adds no colon to a socket's path. Placements
 * other than ketama have no variant, and use the name. */
const char *scheme_label(const struct scheme *scheme, size_t member)
{
    const char *name = scheme->members[member].name, *label = scheme->members[member].label;
    if (scheme->rules.ketama_variant == KETAMA_NPM)
        return name[0] == '/' ? name : label;
    return scheme->rules.ketama_variant == KETAMA_LIBMEMCACHED ? label : name;
}

bool scheme_depends_on_file_order(const struct scheme *scheme)
{
    const struct placement_rules *rules = &scheme->rules;
    return rules->kind != PLACEMENT_RING && rules->kind != PLACEMENT_RENDEZVOUS &&
           rules->order != ORDER_NATURAL;
}

static int compare_names(const void *a, const void *b, void *context)
{
    const struct member *members = context;
    return strcmp(members[*(const uint16_t *)a].name, members[*(const uint16_t *)b].name);
}

void scheme_sort_by_name(const struct scheme *scheme, uint16_t *order)
{
    for (size_t member = 0; member < scheme->count; member++)
        order[member] = (uint16_t)member;
    qsort_r(order, scheme->count, sizeof *order, compare_names, (void *)scheme->members);
}
