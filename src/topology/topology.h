/*
 * The topology publishes the current generation to all threads, and knows how far each worker has followed.
 */
#pragma once

#include "topology/generation.h"
#include "topology/hint_queue.h"

struct topology {
    _Atomic uint64_t
        current_serial; /* read for each batch of requests, so it shares its line with no writer */
    struct runtime *runtime;

    pthread_mutex_t lock OWN_CACHE_LINE;
    struct generation *current; /* NULL before the first; the main thread needs no lock to read it */
    uint64_t last_id;           /* of those given to generations and listen addresses, for the main thread */
    bool has_starting_pools;    /* some pool's discovery may have an `awaited_until`; the same */
    struct hint_queue hints;
    _Atomic uint64_t coordinated_serial; /* of the last generation that the coordinators have followed */

    /* By loop index: the serial of the oldest generation that the worker may still have requests of. */
    _Atomic uint64_t oldest_serials[];
};

/* Returns NULL if memory runs out. */
struct topology *topology_new(struct runtime *runtime);

/* Releases the current generation. Every worker must have stopped. Accepts NULL. */
void topology_free(struct topology *topology);

/*
 * Makes `generation` current, gives its settings to its backends, and wakes the other threads. Takes the
 * reference. On the main thread. Cannot fail.
 */
void topology_publish(struct topology *topology, struct generation *generation);

/* Returns the current generation, for the caller to release. From any thread. */
struct generation *topology_hold_current(struct topology *topology);

/* Whether every worker has finished with the generations before this one. From any thread. */
bool topology_older_have_drained(const struct topology *topology, const struct generation *generation);
