/*
 * What a sweep does with the keys that it finds on one backend: it moves them, deletes them or copies them.
 */
#pragma once

#include "link/listing.h"
#include "route/stage.h"

/* The work on one backend's keys. Start it with the first three fields set, and the others 0. */
struct sweep_keys {
    struct backend *backend;
    void (*on_key_end)(struct sweep_keys *keys); /* may free it */
    bool is_joining;                             /* a waiting resize adds the backend, so it is emptied */

    size_t under_way, bytes_under_way;
    bool has_failed;    /* some key is not where it belongs */
    uint64_t misplaced; /* how many were not where they belonged */
};

/*
 * Whether another key may start. This bounds the values that are in memory, and ahead of clients' at a
 * server.
 */
bool sweep_keys_have_room(const struct sweep_keys *keys);

/* Starts whatever the key needs in the route's pool. Returns whether it needs anything. */
bool sweep_keys_add(struct sweep_keys *keys, const struct route *route, const struct listed_key *listed);
