/* Questions to a built placement. */
#include "placement/ch3.h"
#include "placement/internal.h"
#include "placement/jump.h"
#include "placement/random.h"

/* The key's tag if it has one, else all of it. */
static struct slice tagged_part(struct slice key, const char *tag)
{
    const char *opener = tag[0] ? memchr(key.data, tag[0], key.size) : NULL;
    if (!opener)
        return key;
    struct slice after = slice_between(opener + 1, slice_end(key));
    const char *closer = memchr(after.data, tag[1], after.size);
    return closer && closer > after.data ? slice_between(after.data, closer) : key;
}

static struct slice hashed_part(const struct placement *placement, struct slice key)
{
    if (slice_starts_with(key, placement->skipped_prefix))
        key = slice_after(key, placement->skipped_prefix.size);
    key = tagged_part(key, placement->scheme.rules.hash_tag);
    return placement->lookup == LOOKUP_CH3 ? ch3_hashed_part(key) : key;
}

/* go-zero's choice among the members that share a point. */
OUT_OF_LINE static size_t pick_among_tied(const struct hash *hash, struct slice key, size_t tie_size)
{
    const struct slice salt = SLICE("16777619:");
    char salted[sizeof "16777619:" + PLACEMENT_KEY_MAX];
    size_t key_size = MIN(key.size, PLACEMENT_KEY_MAX);
    memcpy(mempcpy(salted, salt.data, salt.size), key.data, key_size);
    return hash->digest((struct slice){ salted, salt.size + key_size }) % tie_size;
}

static size_t owner_on_any_ring(const struct placement *placement, struct slice hashed, uint64_t hash)
{
    size_t point = ring_find(&placement->ring, hash);
    size_t tie_size = placement->scheme.kind->ties == TIE_SHARED ? ring_tie_size(&placement->ring, point) : 1;
    if (tie_size > 1)
        point += pick_among_tied(placement->scheme.rules.hash, hashed, tie_size);
    return ring_member(&placement->ring, point);
}

OUT_OF_LINE static size_t owner_by_any_rules(const struct placement *placement, struct slice key)
{
    const struct scheme *scheme = &placement->scheme;
    if (placement->lookup == LOOKUP_RANDOM)
        return random_member(scheme->count);
    struct slice hashed = hashed_part(placement, key);
    if (placement->lookup == LOOKUP_RENDEZVOUS)
        return rendezvous_first(&placement->rendezvous, scheme, hashed, NULL, NULL);
    uint64_t hash = scheme->rules.hash->digest(hashed);
    switch (placement->lookup) {
    case LOOKUP_TABLE:
        return table_owner(&placement->table, hash);
    case LOOKUP_JUMP:
        return placement->table.owners[jump_index(hash, scheme->count)];
    case LOOKUP_CH3:
        return ch3_index(hash, scheme->count);
    case LOOKUP_RING_32:
        return ring_owner_32(&placement->ring, (uint32_t)scheme_position(scheme, hash));
    default:
        return owner_on_any_ring(placement, hashed, hash);
    }
}

size_t placement_owner(const struct placement *placement, struct slice key)
{
    if (placement->lookup == LOOKUP_DEFAULT)
        return ring_owner_32(&placement->ring, (uint32_t)hash_murmur3(key));
    return owner_by_any_rules(placement, key);
}

size_t placement_owner_of_hashed(const struct placement *placement, struct slice key, uint32_t hash)
{
    if (placement->lookup == LOOKUP_DEFAULT)
        return ring_owner_32(&placement->ring, hash);
    return owner_by_any_rules(placement, key);
}

void placement_owner_of_each(const struct placement *placement, const struct slice *keys,
                             const uint32_t *hashes, size_t count, size_t *owners)
{
    if (placement->lookup != LOOKUP_DEFAULT) {
        for (size_t i = 0; i < count; i++)
            owners[i] = owner_by_any_rules(placement, keys[i]);
        return;
    }
    for (size_t i = 0; i < count; i++)
        owners[i] = hashes[i];
    ring_owner_of_each_32(&placement->ring, owners, count);
}

size_t placement_first(const struct placement *placement, struct slice key,
                       bool (*accept)(size_t member, const void *context), const void *context)
{
    const struct scheme *scheme = &placement->scheme;
    if (placement->lookup == LOOKUP_RANDOM)
        return random_accepted(scheme->count, accept, context);
    if (placement->lookup == LOOKUP_RENDEZVOUS)
        return rendezvous_first(&placement->rendezvous, scheme, hashed_part(placement, key), accept, context);
    size_t owner = placement_owner(placement, key);
    if (accept(owner, context))
        return owner;
    struct slice hashed = hashed_part(placement, key);
    if (!scheme_is_ring(scheme))
        return table_first(&placement->table, scheme, hashed, accept, context);
    uint64_t hash = scheme->rules.hash->digest(hashed);
    uint64_t position =
        placement->lookup == LOOKUP_TABLE ? table_php_position(hash) : scheme_position(scheme, hash);
    return ring_first(&placement->ring, scheme, position, accept, context);
}

double placement_share(const struct placement *placement, size_t member)
{
    return placement->shares[member];
}

const struct placement_rules *placement_rules_of(const struct placement *placement)
{
    return &placement->scheme.rules;
}

const struct member *placement_member(const struct placement *placement, size_t member)
{
    return &placement->members[member];
}

double placement_weight(const struct placement *placement, size_t member)
{
    return scheme_weight(&placement->scheme, member);
}

void placement_list_slots(const struct placement *placement, size_t member, struct text *text)
{
    const struct table *table = &placement->table;
    const char *separator = "";
    for (size_t slot = 0; slot < table->size; slot++) {
        if (table->owners[slot] != member)
            continue;
        size_t first = slot;
        while (slot + 1 < table->size && table->owners[slot + 1] == member)
            slot++;
        text_printf(text, "%s%zu", separator, first);
        if (slot > first)
            text_printf(text, "-%zu", slot);
        separator = ",";
    }
}
