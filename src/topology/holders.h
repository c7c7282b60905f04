/*
 * A key's holders are its owners in any of its pool's layouts: the present one, earlier ones, the next and
 * the alternates.
 */
#pragma once

#include "topology/pool.h"

struct holders {
    size_t count;
    size_t first_next; /* after holders_find, the index of the first that is only a next owner */
    struct backend *at[COPIES_MAX * (2 + WARMUPS_MAX + ALTERNATES_MAX)];
};

bool holders_include(const struct holders *holders, const struct backend *backend);

/* Adds the key's owners in the layout, except those that are there already. */
void holders_add_owners(struct holders *holders, const struct layout *layout, struct slice key);

/* Finds them all, the present owners first. */
void holders_find(struct holders *holders, const struct pool *pool, struct slice key);

/* Finds its owners in the next layout and the alternates, except for the present owners. */
void holders_find_next(struct holders *holders, const struct pool *pool, struct slice key);

/* The same for the layouts of the warm-ups that are not past the phase `latest`. */
void holders_find_previous(struct holders *holders, const struct pool *pool, struct slice key,
                           enum warmup_phase latest);
