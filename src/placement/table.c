#include "placement/table.h"

#include <math.h>
#include <stdlib.h>

#include "placement/pages.h"
#include "placement/slots.h"

static void repeat_by_weight(struct table *table, const struct scheme *scheme)
{
    uint16_t *entry = table->owners;
    for (size_t member = 0; member < scheme->count; member++)
        for (size_t left = (size_t)scheme_weight(scheme, member); left; left--)
            *entry++ = (uint16_t)member;
}

bool table_build(struct table *table, const struct scheme *scheme)
{
    bool has_slots = scheme->rules.kind == PLACEMENT_SLOTS;
    table->size = has_slots ? SLOT_COUNT : (size_t)scheme->total_weight;
    table->owners = calloc(table->size, sizeof *table->owners);
    table->name_hashes = calloc(scheme->count, sizeof *table->name_hashes);
    if (!table->owners || !table->name_hashes)
        return false;
    for (size_t member = 0; member < scheme->count; member++)
        table->name_hashes[member] = HASHES[HASH_MURMUR3_64].digest(slice_of(scheme->members[member].name));
    if (has_slots)
        return slots_assign(scheme, table->owners);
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

/*
 * Each member draws a time from an exponential distribution whose rate is its weight, and the earliest wins.
 */
size_t table_first(const struct table *table, const struct scheme *scheme, struct slice key,
                   bool (*accept)(size_t member, const void *context), const void *context)
{
    uint64_t key_hash = hash_murmur3(key);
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
