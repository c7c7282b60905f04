/* Every rule about a pool's placement options, weights and size. */
#include <math.h>
#include <stdarg.h>
#include <stdio.h>

#include "placement/natural.h"
#include "placement/placement.h"
#include "placement/points.h"
#include "placement/rendezvous.h"
#include "placement/ring.h"
#include "placement/slots.h"
#include "placement/table.h"

#define LARGE_BYTES (64 * MB)

struct checker {
    const struct placement_rules *given;
    struct scheme scheme;
    const char *kind_name;
    void (*report)(const struct placement_problem *problem, void *context);
    void *context;
};

PRINTF_LIKE(5)
static void tell(const struct checker *checker, bool is_warning, size_t member, const char *option,
                 const char *format, ...)
{
    struct placement_problem problem = { .is_warning = is_warning, .member = member, .option = option };
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(problem.error.message, sizeof problem.error.message, format, arguments);
    va_end(arguments);
    checker->report(&problem, checker->context);
}

#define WARN(checker, ...) tell(checker, true, __VA_ARGS__)
#define REFUSE(checker, ...) (tell(checker, false, __VA_ARGS__), false)

static bool refuse_unused(const struct checker *checker, size_t member, const char *option)
{
    return REFUSE(checker, member, option, "placement %s does not use %s", checker->kind_name, option);
}

static bool check_options_are_used(const struct checker *checker)
{
    const struct placement_rules *given = checker->given;
    bool hashes_keys = given->kind != PLACEMENT_RANDOM, names_points = checker->scheme.kind->points > 0;
    if (given->hash && !hashes_keys)
        return refuse_unused(checker, NO_MEMBER, "hash");
    if (given->hash_tag && !hashes_keys)
        return refuse_unused(checker, NO_MEMBER, "hash_tag");
    if (given->hash_skip_prefix && !hashes_keys)
        return refuse_unused(checker, NO_MEMBER, "hash_skip_prefix");
    if (given->order && given->kind != PLACEMENT_JUMP)
        return refuse_unused(checker, NO_MEMBER, "order");
    if (given->ketama_variant && given->kind != PLACEMENT_KETAMA)
        return refuse_unused(checker, NO_MEMBER, "ketama_variant");
    if (given->points && !names_points)
        return refuse_unused(checker, NO_MEMBER, "points");
    if (given->point_name && !names_points)
        return refuse_unused(checker, NO_MEMBER, "point_name");
    return true;
}

static bool check_fixed_hash(const struct checker *checker)
{
    const struct placement_rules *rules = &checker->scheme.rules;
    const struct hash *own = &HASHES[checker->scheme.kind->hash];
    if (!checker->scheme.kind->has_fixed_hash || rules->hash == own)
        return true;
    return REFUSE(checker, NO_MEMBER, "hash",
                  "%s %s does not use hash %s: it always hashes with %s, so leave the key out",
                  rules->ketama_variant ? "ketama_variant" : "placement",
                  rules->ketama_variant ? KETAMA_VARIANT_NAMES[rules->ketama_variant] : checker->kind_name,
                  rules->hash->name, own->name);
}

static bool check_hash(const struct checker *checker)
{
    const struct placement_rules *rules = &checker->scheme.rules;
    size_t tag_size = strlen(rules->hash_tag);
    if (tag_size != 0 && tag_size != 2)
        return REFUSE(checker, NO_MEMBER, "hash_tag",
                      "expected two bytes, such as \"{}\", or \"\" for no tags");
    if (strlen(rules->hash_skip_prefix) > PLACEMENT_PREFIX_MAX)
        return REFUSE(checker, NO_MEMBER, "hash_skip_prefix", "expected at most %d bytes, as in a key",
                      PLACEMENT_PREFIX_MAX);
    if (rules->kind != PLACEMENT_KETAMA)
        return true;
    if (rules->hash->bits > 32)
        return REFUSE(checker, NO_MEMBER, "hash", "%s has 64 bits; ketama expects a hash of 32",
                      rules->hash->name);
    if (rules->hash->bits <= 16)
        WARN(checker, NO_MEMBER, "hash",
             "%s has %u bits and ketama's points have 32, so every key goes to one backend",
             rules->hash->name, rules->hash->bits);
    return true;
}

static bool check_template(const struct checker *checker)
{
    const struct placement_rules *rules = &checker->scheme.rules;
    if (!checker->given->point_name)
        return true;
    if (strlen(rules->point_name) > POINT_TEMPLATE_MAX)
        return REFUSE(checker, NO_MEMBER, "point_name", "expected at most %d bytes", POINT_TEMPLATE_MAX);
    if (rules->points > 1 && !strstr(rules->point_name, "{i}"))
        return REFUSE(checker, NO_MEMBER, "point_name", "expected {i} in it, since points is %u",
                      rules->points);
    if (!strstr(rules->point_name, "{name}"))
        WARN(checker, NO_MEMBER, "point_name", "it has no {name}, so all backends have the same points");
    return true;
}

static bool check_member(const struct checker *checker, size_t member)
{
    const struct member *given = &checker->scheme.members[member];
    enum weight_rule rule = checker->scheme.kind->weights;
    if (given->slots && checker->given->kind != PLACEMENT_SLOTS)
        return refuse_unused(checker, member, "slots");
    if (given->weight == 0)
        return true;
    if (rule == WEIGHTS_REFUSED)
        return refuse_unused(checker, member, "weight");
    if (!(given->weight > 0 && given->weight <= PLACEMENT_WEIGHT_MAX))
        return REFUSE(checker, member, "weight", "expected a weight above 0 and at most %d, not %.10g",
                      PLACEMENT_WEIGHT_MAX, given->weight);
    if (rule == WEIGHTS_WHOLE && given->weight != floor(given->weight))
        return REFUSE(checker, member, "weight",
                      "expected a whole number, not %.10g: placement %s takes no fractions", given->weight,
                      checker->kind_name);
    return true;
}

static bool check_members(const struct checker *checker)
{
    if (checker->scheme.count == 0 || checker->scheme.count > PLACEMENT_MEMBERS_MAX)
        return REFUSE(checker, NO_MEMBER, "backends", "expected from 1 to %d backends",
                      PLACEMENT_MEMBERS_MAX);
    for (size_t member = 0; member < checker->scheme.count; member++)
        if (!check_member(checker, member))
            return false;
    return true;
}

struct culprit {
    size_t member; /* NO_MEMBER unless a weight is to blame */
    const char *option;
};

/* Blames the heaviest member if a weight raises the size, else `points`, else the number of backends. */
static struct culprit blame_size(const struct checker *checker)
{
    const struct scheme *scheme = &checker->scheme;
    size_t heaviest = 0;
    for (size_t member = 0; member < scheme->count; member++)
        if (scheme_weight(scheme, member) > scheme_weight(scheme, heaviest))
            heaviest = member;
    if (scheme_weight(scheme, heaviest) > MAX(scheme->kind->weight, checker->given->points))
        return (struct culprit){ heaviest, "weight" };
    return (struct culprit){ NO_MEMBER, checker->given->points ? "points" : "backends" };
}

static bool refuse_size(const struct checker *checker, double size, const char *unit)
{
    struct culprit culprit = blame_size(checker);
    return REFUSE(checker, culprit.member, culprit.option,
                  "the pool would have %.0f %s, and the limit is %d; expected smaller weights%s", size, unit,
                  PLACEMENT_POINTS_MAX, checker->scheme.kind->points ? " or fewer points" : "");
}

static double count_points(const struct scheme *scheme)
{
    double total = 0;
    for (size_t member = 0; member < scheme->count; member++)
        total += (double)scheme_points(scheme, member);
    return total;
}

/* What ring_build allocates for the points and the buckets. The rest of a large ring is negligible. */
static size_t predicted_bytes(const struct scheme *scheme)
{
    const struct ring *ring = NULL;
    size_t points = (size_t)count_points(scheme), buckets = 1;
    while (buckets <= points / 2)
        buckets *= 2;
    return points * (points_bits(scheme) == 64 ? sizeof *ring->wide : sizeof *ring->narrow) +
           buckets * sizeof *ring->starts;
}

/* Halves `points` until the ring is not large, or until it is 1. */
static struct scheme shrunk(struct scheme scheme)
{
    while (scheme.rules.points > 1 && predicted_bytes(&scheme) > LARGE_BYTES)
        scheme.rules.points /= 2;
    return scheme;
}

static size_t in_megabytes(size_t bytes)
{
    return (bytes + MB - 1) / MB;
}

static void warn_of_large_ring(const struct checker *checker)
{
    size_t bytes = predicted_bytes(&checker->scheme);
    if (bytes <= LARGE_BYTES)
        return;
    struct culprit culprit = blame_size(checker);
    struct scheme smaller = shrunk(checker->scheme);
    struct error advice;
    if (!checker->scheme.kind->points)
        error_format(&advice, "%s",
                     checker->given->kind == PLACEMENT_PHP_MEMCACHE && culprit.member != NO_MEMBER
                         ? "scale the weights down"
                         : "use fewer backends");
    else if (culprit.member == NO_MEMBER)
        error_format(&advice, "set points to %u, for %zu MB", smaller.rules.points,
                     in_megabytes(predicted_bytes(&smaller)));
    else
        error_format(&advice,
                     "scale the weights down, since each multiplies a backend's %u points: write 1 and "
                     "1.5, not 1024 and 1536",
                     checker->scheme.rules.points);
    WARN(
        checker, culprit.member, culprit.option,
        "the ring will take %zu MB, and is slow to build. To shrink it, %s. That moves keys: see chashd plan",
        in_megabytes(bytes), advice.message);
}

static void warn_of_idle_member(const struct checker *checker, size_t member, const char *unit)
{
    WARN(checker, member, "weight", "%s gets no %s at this weight, so it owns no keys",
         checker->scheme.members[member].name, unit);
}

static bool check_ring(const struct checker *checker)
{
    const struct scheme *scheme = &checker->scheme;
    double total = count_points(scheme);
    if (total > PLACEMENT_POINTS_MAX)
        return refuse_size(checker, total, "points");
    if (total == 0)
        return REFUSE(checker, NO_MEMBER, "points",
                      "no backend gets a point; expected more points or larger weights");
    for (size_t member = 0; member < scheme->count; member++) {
        if (!points_fit(scheme, member))
            return REFUSE(checker, member, "name", "the names of its points would be over %d bytes long",
                          POINT_NAME_MAX);
        if (scheme_points(scheme, member) == 0)
            warn_of_idle_member(checker, member, "point");
    }
    warn_of_large_ring(checker);
    if (scheme->rules.kind == PLACEMENT_PHP_MEMCACHE && scheme->count > PHP_BUCKETS)
        WARN(checker, NO_MEMBER, "backends",
             "placement php-memcache has %d buckets, so at least %zu of these own no keys", PHP_BUCKETS,
             scheme->count - PHP_BUCKETS);
    return true;
}

static bool check_slots(const struct checker *checker)
{
    const struct scheme *scheme = &checker->scheme;
    uint16_t owners[SLOT_COUNT];
    size_t culprit;
    struct error error;
    if (!slots_read(scheme, owners, &culprit, &error))
        return REFUSE(checker, culprit, "slots", "%s", error.message);
    double weight_before = 0;
    for (size_t member = 0; member < scheme->count; member++) {
        unsigned start = slots_split_at(scheme, weight_before);
        weight_before += scheme_weight(scheme, member);
        if (slots_split_at(scheme, weight_before) == start && !slots_are_listed(&scheme->members[member]))
            warn_of_idle_member(checker, member, "slot");
    }
    return true;
}

static bool check_modulo(const struct checker *checker)
{
    const struct table *table = NULL;
    double entries = checker->scheme.total_weight;
    if (entries > PLACEMENT_POINTS_MAX)
        return refuse_size(checker, entries, "entries");
    size_t bytes = (size_t)entries * sizeof *table->owners;
    if (bytes > LARGE_BYTES)
        WARN(checker, blame_size(checker).member, "weight",
             "modulo's list will take %zu MB. To shrink it, scale the weights down. That moves keys: see "
             "chashd plan",
             in_megabytes(bytes));
    return true;
}

static bool check_natural_order(const struct checker *checker)
{
    const struct member *members = checker->scheme.members;
    struct natural_conflict conflict;
    return !natural_find_conflict(&checker->scheme, &conflict) ||
           REFUSE(checker, conflict.second, "name", "order natural cannot sort \"%.100s\" and \"%.100s\": %s",
                  members[conflict.first].name, members[conflict.second].name,
                  conflict.are_equal
                      ? "they differ only in leading zeros"
                      : "a number of 2^63 or more compares as text, which puts the names in a cycle");
}

static bool check_layout(const struct checker *checker)
{
    const struct scheme *scheme = &checker->scheme;
    if (scheme_is_ring(scheme))
        return check_ring(checker);
    if (scheme->rules.order == ORDER_NATURAL)
        return check_natural_order(checker);
    if (scheme->rules.kind == PLACEMENT_SLOTS)
        return check_slots(checker);
    return scheme->rules.kind != PLACEMENT_MODULO || check_modulo(checker);
}

bool placement_check(const struct placement_rules *rules, const struct member *members, size_t count,
                     void (*report)(const struct placement_problem *problem, void *context), void *context)
{
    struct checker checker = { rules, scheme_of(rules, members, count), PLACEMENT_NAMES[rules->kind], report,
                               context };
    return check_options_are_used(&checker) && check_fixed_hash(&checker) && check_hash(&checker) &&
           check_template(&checker) && check_members(&checker) && check_layout(&checker);
}

size_t placement_predict_bytes(const struct placement_rules *rules, const struct member *members,
                               size_t count)
{
    const struct table *table = NULL;
    struct scheme scheme = scheme_of(rules, members, count);
    if (scheme_is_ring(&scheme))
        return predicted_bytes(&scheme);
    if (rules->kind == PLACEMENT_RENDEZVOUS)
        return rendezvous_bytes(count);
    return table_size_for(&scheme) * sizeof *table->owners;
}
