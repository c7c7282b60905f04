/*
 * A generation is all that one configuration makes: pools, layouts and the addresses that lead to them. It is
 * built aside on the main thread, and is immutable once published.
 */
#pragma once

#include "topology/pool.h"

/*
 * A listening address. Its id lasts for as long as the address is listed, so its clients follow it across
 * reloads.
 */
struct listen_address {
    uint64_t id;
    const struct address *address;
    const struct pool *pool;
};

/* One thread's use of one generation. */
struct generation_ref {
    struct generation *generation;
    struct loop *loop;
    size_t users;              /* clients with requests under way */
    bool is_sole;              /* no thread has requests of an older generation any more */
    struct task_queue waiting; /* for that */
    struct generation_ref *newer;
} OWN_CACHE_LINE;

struct generation {
    struct runtime *runtime;
    uint64_t serial;
    unsigned number; /* counts reloads, where the serial also counts the ends of warm-ups */
    const struct config *config;
    struct shared_config *source;
    struct pool *pools; /* in the order of the config's */
    struct listen_address *listen_addresses;
    size_t listen_address_count;
    atomic_size_t references;
    struct task retire;
    struct generation_ref views[]; /* by loop index */
};

/*
 * Builds the successor of the fleet's current generation, if any. Takes `config`. Changes nothing that is in
 * use.
 */
struct generation *generation_build(struct runtime *runtime, struct config *config, struct error *error);

/*
 * Builds the same generation without the warm-ups that are over. Returns NULL if there are none, or no
 * memory.
 */
struct generation *generation_after_warmup(struct runtime *runtime);

/* Hands the generation's settings to its backends, which older generations share. */
void generation_configure_backends(const struct generation *generation);

/* From any thread; the main thread does the freeing. */
void generation_release(struct generation *generation);

/* Whether every worker has left the generations before it. From any thread. */
bool generation_is_sole(const struct generation *generation);

void generation_review_loans(const struct generation *generation);

/* Returns NULL if there is none. */
const struct pool *generation_find_pool(const struct generation *generation, const char *name);

/*
 * The pool for a client that came through an entrance to a pool: the entrance's, else the same pool, else
 * NULL.
 */
const struct pool *generation_pool_for(const struct generation *generation, uint64_t listen_address,
                                       const struct pool_state *state);
