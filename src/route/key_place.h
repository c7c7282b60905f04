/* Where a key is, in a pool with copies or a warm-up: as much as a read needs to go without a lock. */
#pragma once

#include "topology/pool.h"

enum { KEY_PLACES_MAX = 32 };

struct key_place {
    struct backend *owner; /* the first */
    /* One that has lost the key in a warm-up, or NULL if there is none. The key is then not moving. */
    struct backend *previous;
    uint32_t hash; /* see key_hash */
    bool has_more_previous;
};

void key_place_find(const struct pool *pool, struct slice key, struct key_place *place);

/* The same for up to KEY_PLACES_MAX keys, and sooner. */
void key_places_find(const struct pool *pool, const struct slice *keys, size_t count,
                     struct key_place *places);
