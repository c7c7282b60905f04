/* Where the route stages would send a key now. It is found by their own functions, and changes nothing. */
#pragma once

#include "topology/generation.h"
#include "topology/holders.h"

/* Why a key goes to no one backend. */
enum location_reason {
    LOCATION_FOUND,
    LOCATION_DOWN,
    LOCATION_NO_BACKENDS,
    LOCATION_RANDOM,
    LOCATION_RESERVED,
    LOCATION_OUT_OF_DATE,
};

struct location {
    const struct pool *pool; /* that keeps the key */
    enum location_reason reason;
    struct owners owners;
    struct backend *backend; /* that answers a write, or NULL */
    struct backend *read;    /* that a get asks first; NULL if it would ask none */
    bool is_stand_in;
    bool is_moving; /* it is moved from its previous owners, and not only deleted there */
    struct holders previous, next;
};

/* For a client of `pool`. The result lasts as long as the generation. */
void location_find(struct location *location, const struct generation *generation, const struct pool *pool,
                   struct slice key);
