/*
 * A generation is all that one configuration and its pools' members make: the pools, and the listen addresses
 * that lead to them. It is built aside, and is immutable once published. A reload makes a new one, and so do
 * a change in DNS, the end of a warm-up and each phase of a scheduled resize.
 */
#pragma once

#include "config/routes.h"
#include "topology/pool.h"

/* Its id lasts for as long as the address is listed, so its clients follow it across reloads. */
struct listen_address {
    uint64_t id;
    const struct address *address;
    const struct pool *pool;
};

/* One worker's use of one pool of a generation. See generation_ref.h. */
struct pool_ref {
    size_t users;
    bool older_have_drained;   /* no worker has older requests that concern this pool any more */
    struct task_queue waiting; /* for that */
    struct turns *turns;       /* opaque here; one allocation, or NULL until a request needs it */
};

/* One worker's reference to one generation. See generation_ref.h. */
struct generation_ref {
    struct generation *generation;
    struct loop *loop;
    size_t users;           /* clients with requests under way, and background requests */
    struct pool_ref *pools; /* in the order of the generation's */
    size_t pools_undrained; /* those without older_have_drained */
    struct generation_refs *list;
    struct generation_ref *newer;
} OWN_CACHE_LINE;

struct generation {
    struct runtime *runtime;
    uint64_t serial; /* higher for each later generation */
    unsigned number; /* what operators see; it rises by one at each reload */
    struct config *config;
    bool has_slow_log;  /* in any pool */
    struct pool *pools; /* in the order of the config's */
    struct listen_address *listen_addresses;
    size_t listen_address_count;
    atomic_size_t references;
    struct task destroy;
    /* By loop index. They are allocated here, so that a worker cannot fail to adopt a generation. */
    struct generation_ref refs[];
};

/* Holds `config`. Returns a generation with one reference, blank pools and no listen addresses, or NULL. */
struct generation *generation_new(struct runtime *runtime, struct config *config);

/* Frees a generation that was never published, however far it was built. */
void generation_free(struct generation *generation);

/* From any thread; the main thread does the freeing. */
void generation_release(struct generation *generation);

/* Reviews the failover keys of each pool; see stand_in_review. */
void generation_review_stand_ins(const struct generation *generation);

/* Returns NULL if there is none. */
const struct pool *generation_find_pool(const struct generation *generation, const char *name);

/* Returns the pool whose layout has the backend, or NULL. It searches them all. */
const struct pool *generation_pool_of(const struct generation *generation, const struct backend *backend);

/*
 * The pool for a client that connected under an older generation: the one that now has its listen address,
 * else the pool that it had, else NULL.
 */
const struct pool *generation_pool_for(const struct generation *generation, uint64_t listen_id,
                                       const struct pool_state *state);

/* routes_find_pool, for the pools of a generation. */
static inline const struct pool *generation_routed_pool(const struct generation *generation,
                                                        const struct pool *pool, struct slice key)
{
    if (pool->config->route_count == 0)
        return pool;
    return &generation->pools[routes_find_pool(generation->config, (size_t)(pool - generation->pools), key)];
}

/* The members that the file lists for one of the generation's pools. */
static inline const struct member_list *generation_members_of(const struct generation *generation,
                                                              const struct pool *pool)
{
    return &generation->config->members[pool - generation->pools];
}
