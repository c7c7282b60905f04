/* A pool as one generation has it, and the request of it that outlasts reloads. */
#pragma once

#include "stats/hotkeys.h"
#include "topology/failover_keys.h"
#include "topology/layout.h"

/* Lasts for as long as generations have a pool of its name, or a client is connected to it. */
struct pool_state {
    atomic_size_t references;
    atomic_uint connections;
    struct loans loans;
    unsigned thread_count;
    struct hot_sampler *samplers;    /* by loop index */
    struct pool_counters baseline;   /* their sums at the last `stats reset` */
    struct pool_counters counters[]; /* by loop index */
};

/* Returns one with one reference, or NULL. */
struct pool_state *pool_state_new(unsigned thread_count);
struct pool_state *pool_state_hold(struct pool_state *state);

/* Accepts NULL. */
void pool_state_release(struct pool_state *state);

/* Where keys were before a reload. Until the deadline, they are moved from there when touched. */
struct earlier_layout {
    struct layout *layout;
    micros deadline;
};

enum { EARLIER_LAYOUTS_MAX = 32 };

/* A backend that a pool keeps connected, under its latest name there. */
struct pool_backend {
    struct backend *backend;
    const char *name;
};

struct pool {
    struct layout *layout;
    bool is_plain; /* no routes, no copies, no warm-up under way, nothing to await */
    /*
     * An older generation may put any key on other backends than this one does, and one of the two copies
     * items between backends. A copy could then undo a write, so requests wait until the older ones have
     * ended.
     */
    bool awaits_older;
    const struct pool_config *config;
    struct pool_state *state;
    const struct pool *failover_pool;
    SSL_CTX *client_tls; /* NULL for plain connections */
    SSL_CTX *backend_tls;

    /* The layout's backends in its order, then those that only earlier layouts have. */
    struct pool_backend *backends;
    size_t backend_count;

    size_t earlier_count;
    struct earlier_layout earlier[EARLIER_LAYOUTS_MAX]; /* the oldest first */
};

enum skipping { SKIP_QUIETLY, SKIP_AND_JOURNAL };

/*
 * Returns the key's owner if it is up, else its stand-in, else NULL. A write passes SKIP_AND_JOURNAL, which
 * enters the key for each backend that is passed over.
 */
struct backend *pool_find_server(const struct pool *pool, struct slice key, enum skipping skipping);

/* How many of the layout's backends are up. */
size_t pool_backends_up(const struct pool *pool);

/* The time until the last earlier layout is let go, or 0. */
micros pool_warmup_left(const struct pool *pool);
