/* Where a key is, in a pool with copies or a warm-up: as much as a read needs to go without a lock. */
#pragma once

#include "route/key_stamp.h"
#include "topology/pool.h"

enum { KEY_PLACES_MAX = 32 };

struct key_place {
    struct backend *owner; /* the first */
    /* One that has lost the key in a warm-up, or NULL if there is none. The key is then not moving. */
    struct backend *previous;
    uint32_t hash; /* see key_hash */
    bool has_more_previous;
};

/* The part of key_place_find for a pool that has warm-ups. */
OUT_OF_LINE void key_place_find_previous(const struct pool *pool, struct slice key, struct key_place *place);

static inline void key_place_find(const struct pool *pool, const struct command *command,
                                  struct key_place *place)
{
    struct slice key = command->key;
    uint32_t hash = command_key_hash(command);
    *place = (struct key_place){ layout_owner_of_hashed(pool->layout, key, hash), .hash = hash };
    if (pool->warmups.count)
        key_place_find_previous(pool, key, place);
}

/* The same for up to KEY_PLACES_MAX keys, and sooner. */
void key_places_find(const struct pool *pool, const struct slice *keys, const uint32_t *hashes, size_t count,
                     struct key_place *places);
