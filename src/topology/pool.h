/*
 * A pool as one generation has it: its settings, its layout, its warm-ups and the stages that its requests
 * pass.
 */
#pragma once

#include "config/passwords.h"
#include "topology/membership.h"
#include "topology/pool_state.h"
#include "topology/standing_state.h"
#include "topology/warmups.h"

enum { CHAIN_STAGES_MAX = 12 };

/* The pool's route stages, in order. route/route.c fills this in, and only route/ reads it. */
struct chain {
    bool is_direct;      /* no stage has anything to do for a key whose owner is up */
    bool takes_turns;    /* or none before the turns stage has anything to do */
    bool is_guarded;     /* either holds only for the requests that route.c picks out */
    bool guards_writes;  /* those are all reads */
    bool copies_items;   /* some stage copies items between backends */
    uint64_t lock_scope; /* for its key locks; the same for pools that list the same addresses */
    const struct stage *stages[CHAIN_STAGES_MAX];
};

/* A backend that a pool keeps connected, under its latest name there. */
struct pool_backend {
    struct backend *backend;
    const char *name;
};

struct pool {
    struct layout *layout;
    const struct pool_config *config;
    struct chain chain;
    struct pool_state *state;
    struct standing_state *standing;
    const struct pool *failover_pool;
    SSL_CTX *client_tls; /* NULL for plain connections */
    SSL_CTX *backend_tls;
    struct passwords *client_passwords; /* NULL without auth_file */
    struct passwords *backend_login;    /* NULL without backend_auth_file */

    /*
     * Set when a reload changes the layout of a pool with `copies`, or drops a warm-up that is still running.
     * Requests then wait until older generations have drained. Otherwise a fill or a move of one generation
     * could overwrite a newer write of the other.
     */
    bool awaits_older;

    /* The same in a new pool with `coordinate`, until it has read what the other proxies have left for it. */
    bool awaits_boards;

    /*
     * The same when a reload changes a file that was out of date. The old file's writes leave hints for
     * backends by name, and the coordinator must journal those keys before this pool reads them there.
     */
    bool catches_up;

    /* How it differs from the pool that it replaces. */
    bool is_resized;      /* it is new, or has another layout, or a warm-up has begun or ended */
    bool keeps_stand_ins; /* each key has the same stand-ins */

    /*
     * The layout's backends in its order, then those that only a waiting resize, a warm-up or an alternate
     * has.
     */
    struct pool_backend *backends;
    size_t backend_count;

    struct drained_member *drained; /* see drained.h */
    size_t drained_count;

    struct warmups warmups;
    struct resize resize;

    /* With `discover`. */
    struct membership membership;
    size_t alternate_count;
    struct layout *alternates[ALTERNATES_MAX];
    bool has_new_schedule; /* than the pool that it replaces, which had one too */
};

/* Releases what the pool holds. Accepts a blank or half-built pool. */
void pool_destroy(struct pool *pool);

/* How many of the layout's backends are up. */
size_t pool_backends_up(const struct pool *pool);

/* Its name in the pool or in a failover pool of that, or else its address. */
const char *pool_backend_name(const struct pool *pool, const struct backend *backend);

/* The layout that it has once its resize, if any, is done. */
static inline struct layout *pool_final_layout(const struct pool *pool)
{
    return pool->resize.to ? pool->resize.to : pool->layout;
}

/* The layout that `next` takes over from. A discovered resize that it replaces has not moved a key. */
static inline struct layout *pool_layout_left(const struct pool *pool, const struct pool *next)
{
    bool is_replaced = pool->resize.is_discovered && pool->resize.phase == RESIZE_WAITING &&
                       (!next || pool_final_layout(next) != pool->resize.to);
    return is_replaced ? pool->layout : pool_final_layout(pool);
}

/* Whether other proxies may read a key from a backend that is neither its owner here nor a previous one. */
static inline bool pool_has_next_owners(const struct pool *pool)
{
    return pool->resize.phase == RESIZE_WAITING || pool->alternate_count > 0;
}

/* Whether its file says that other proxies use it too, so that copying an item needs more care. */
static inline bool pool_is_shared(const struct pool *pool)
{
    return pool->config->coordinate || pool->layout->spans_zones || resize_is_under_way(&pool->resize);
}

/*
 * For how long a resize without a schedule moves keys. A proxy that has missed the others' resize, or has
 * jumped to their schedule, moves none, since what it would move is older than what they have.
 */
static inline micros pool_warmup_time(const struct pool *pool)
{
    return pool->standing->value == STANDING_MISSED || pool->has_new_schedule ? 0 : pool->config->warmup;
}

/* The time of the latest resize or phase whose sweep has yet to end, or 0. From any thread. */
micros pool_unswept_resize(const struct pool *pool);

/* Whether a resize or a backend that has lost its keys is waiting for a sweep. From any thread. */
bool pool_needs_sweep(const struct pool *pool);
