#include "placement/table.h"

#include <math.h>
#include <stdlib.h>

#include "placement/natural.h"
#include "placement/pages.h"
#include "placement/slots.h"

static void repeat_by_weight(struct table *table, const struct scheme *scheme)
{
    uint16_t *entry = table->owners;
    for (size_t member = 0; member < scheme->count; member++)
        for (size_t left = (size_t)scheme_weight(scheme, member); left; left--)
            *entry++ = (uint16_t)member;
}

static void fill_from_ring(struct table *table, const struct ring *ring)
{
    for (size_t bucket = 0; bucket < table->size; bucket++)
        table->owners[bucket] = (uint16_t)ring_member(ring, ring_find(ring, table_php_position(bucket)));
}

size_t table_size_for(const struct scheme *scheme)
{
    if (scheme->rules.kind == PLACEMENT_PHP_MEMCACHE)
        return PHP_BUCKETS;
    return scheme->rules.kind == PLACEMENT_SLOTS ? SLOT_COUNT : (size_t)scheme->total_weight;
}

bool table_build(struct table *table, const struct scheme *scheme, const struct ring *ring)
{
    table->size = table_size_for(scheme);
    table->owners = calloc(table->size, sizeof *table->owners);
    table->name_hashes = calloc(scheme->count, sizeof *table->name_hashes);
    if (!table->owners || !table->name_hashes)
        return false;
    for (size_t member = 0; member < scheme->count; member++)
        table->name_hashes[member] = HASHES[HASH_MURMUR3_64].digest(slice_of(scheme->members[member].name));
    if (scheme->rules.kind == PLACEMENT_SLOTS)
        return slots_assign(scheme, table->owners);
    if (scheme->rules.kind == PLACEMENT_PHP_MEMCACHE)
        fill_from_ring(table, ring);
    else if (scheme->rules.order == ORDER_NATURAL)
        natural_sort(scheme, table->owners);
    else
        repeat_by_weight(table, scheme);
    return true;
}

void table_free(struct table *table)
{
    pages_free(table->owners, table_bytes(table));
    free(table->name_hashes);
}

double table_fraction(const struct hash *hash, uint64_t divisor, uint64_t remainder)
{
    uint64_t max = hash_max(hash);
    if (remainder > max)
        return 0;
    uint64_t others = (max - remainder) / divisor;
    return ((double)others + 1) / ((double)max + 1);
}

void table_add_shares(const struct table *table, const struct scheme *scheme, double *shares)
{
    for (size_t entry = 0; entry < table->size; entry++)
        shares[table->owners[entry]] += table_fraction(scheme->rules.hash, table->size, entry);
}

/* With no weights, the lowest draw wins. Names settle a tie, so that the order of the file has no say. */
static size_t first_by_draw(const struct table *table, const struct scheme *scheme, uint64_t key_hash,
                            bool (*accept)(size_t member, const void *context), const void *context)
{
    size_t best = NO_MEMBER;
    uint64_t best_draw = UINT64_MAX;
    for (size_t member = 0; member < scheme->count; member++) {
        uint64_t draw = hash_mix(key_hash ^ table->name_hashes[member]);
        if (draw > best_draw)
            continue;
        bool is_better = draw < best_draw || best == NO_MEMBER ||
                         strcmp(scheme->members[member].name, scheme->members[best].name) < 0;
        if (is_better && accept(member, context)) {
            best = member;
            best_draw = draw;
        }
    }
    return best;
}

/*
 * Each member draws a time from an exponential distribution whose rate is its weight, and the earliest wins.
 */
size_t table_first(const struct table *table, const struct scheme *scheme, struct slice key,
                   bool (*accept)(size_t member, const void *context), const void *context)
{
    uint64_t key_hash = hash_murmur3(key);
    if (scheme->kind->weights == WEIGHTS_REFUSED)
        return first_by_draw(table, scheme, key_hash, accept, context);
    size_t best = NO_MEMBER;
    double best_time = INFINITY;
    for (size_t member = 0; member < scheme->count; member++) {
        double weight = scheme_weight(scheme, member);
        double draw = (double)(hash_mix(key_hash ^ table->name_hashes[member]) >> 11) * 0x1p-53;
        if (draw >= best_time * weight)
            continue; /* -log(1 - x) is never below x, so most members need no logarithm */
        double time = -log1p(-draw) / weight;
        if (time < best_time && accept(member, context)) {
            best = member;
            best_time = time;
        }
    }
    return best;
}
