/*
 * A list of members. On modulo, slots and php-memcache, a key's owner is the entry at its hash, modulo the
 * size. On jump and ch3 each member has one entry, and their own functions pick it.
 */
#pragma once

#include "placement/ring.h"

enum { PHP_BUCKETS = 1024 };

/* Where php-memcache looks on its ring for the bucket of `hash`. */
static inline uint64_t table_php_position(uint64_t hash)
{
    return hash % PHP_BUCKETS * (UINT32_MAX / PHP_BUCKETS);
}

struct table {
    uint16_t *owners;
    size_t size;
    uint64_t *name_hashes; /* by member, for rendezvous hashing */
};

/* How many entries the scheme's table has. */
size_t table_size_for(const struct scheme *scheme);

/*
 * Only php-memcache reads `ring`, which must be built. Returns false if memory runs out. Either way, the
 * caller calls table_free.
 */
bool table_build(struct table *table, const struct scheme *scheme, const struct ring *ring);
void table_free(struct table *table);

/* The memory that its entries take. */
static inline size_t table_bytes(const struct table *table)
{
    return table->size * sizeof *table->owners;
}

static inline size_t table_owner(const struct table *table, uint64_t hash)
{
    return table->owners[hash % table->size];
}

/* The fraction of a hash's results that leave `remainder` when divided by `divisor`. */
double table_fraction(const struct hash *hash, uint64_t divisor, uint64_t remainder);

/* Adds each member's fraction of all hashes to `shares`. */
void table_add_shares(const struct table *table, const struct scheme *scheme, double *shares);

/* Picks among the accepted members by weighted rendezvous hashing. Returns NO_MEMBER if there is none. */
size_t table_first(const struct table *table, const struct scheme *scheme, struct slice key,
                   bool (*accept)(size_t member, const void *context), const void *context);
