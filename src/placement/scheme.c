#include "placement/scheme.h"

#include <math.h>
#include <stdlib.h>

const char *const PLACEMENT_NAMES[PLACEMENT_KIND_COUNT] = {
    [PLACEMENT_RING] = "ring",     [PLACEMENT_GROUPCACHE] = "groupcache", [PLACEMENT_GO_ZERO] = "go-zero",
    [PLACEMENT_KETAMA] = "ketama", [PLACEMENT_MODULO] = "modulo",         [PLACEMENT_SLOTS] = "slots",
    [PLACEMENT_RANDOM] = "random",
};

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

enum { UNCAPPED = PLACEMENT_WEIGHT_MAX };

/* clang-format off */
static const struct kind KINDS[PLACEMENT_KIND_COUNT] = {
    /* hash weights default cap tag count_points point_name points ties */
    [PLACEMENT_RING]       = { HASH_MURMUR3,    WEIGHTS_FRACTIONAL, 1,       UNCAPPED, "",
                               points_by_factor,     "{name}#{i}", 4096,   TIE_SMALLER_NAME },
    [PLACEMENT_GROUPCACHE] = { HASH_CRC32,      WEIGHTS_REFUSED,    1,       1,        "",
                               points_by_factor,     "{i}{name}",  50,     TIE_LATER },
    [PLACEMENT_GO_ZERO]    = { HASH_MURMUR3_64, WEIGHTS_WHOLE,      100,     100,      "",
                               points_by_percentage, "{name}{i}",  100,    TIE_SHARED },
    [PLACEMENT_KETAMA]     = { HASH_MD5,        WEIGHTS_WHOLE,      1,       UNCAPPED, "",
                               points_by_ketama,     "{name}-{i}", 0,      TIE_EARLIER },
    [PLACEMENT_MODULO]     = { HASH_MURMUR3,    WEIGHTS_WHOLE,      1,       UNCAPPED, .hash_tag = "" },
    [PLACEMENT_SLOTS]      = { HASH_CRC16,      WEIGHTS_WHOLE,      1,       UNCAPPED, .hash_tag = "{}" },
    [PLACEMENT_RANDOM]     = { HASH_MURMUR3,    WEIGHTS_WHOLE,      1,       1,        .hash_tag = "" },
};
/* clang-format on */

struct scheme scheme_of(const struct placement_rules *rules, const struct member *members, size_t count)
{
    const struct kind *kind = &KINDS[rules->kind];
    struct scheme scheme = { .kind = kind, .members = members, .count = count };
    scheme.rules = (struct placement_rules){
        .kind = rules->kind,
        .hash = rules->hash ? rules->hash : &HASHES[kind->hash],
        .hash_tag = rules->hash_tag ? rules->hash_tag : kind->hash_tag,
        .point_name = rules->point_name ? rules->point_name : kind->point_name,
        .points = rules->points ? rules->points : kind->points,
    };
    for (size_t member = 0; member < count; member++)
        scheme.total_weight += scheme_weight(&scheme, member);
    return scheme;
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
