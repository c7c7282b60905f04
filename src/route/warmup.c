/*
 * A request for a key that has changed owners passes both barriers and takes the key's move lock. It then
 * plans a move, has move.c carry it out, and goes on to the next stage.
 */
#include "route/warmup.h"

#include "route/barrier.h"
#include "route/dispatch.h"
#include "route/failover.h"
#include "route/move.h"
#include "topology/stand_in.h"

/* A request that needs its key moved first. */
struct mover {
    struct request *original;
    struct route route;
    struct key_lock lock;
    bool is_counted[WARMUPS_MAX]; /* by warm-up: whether warmup_begin_move has counted this move */
    struct backend *stand_in;     /* a previous owner that serves the key while its owner is down, or NULL */
    struct request locked; /* goes on in the original's place, if the lock must be held until it ends */
};

static bool is_among(const struct owners *owners, const struct backend *backend)
{
    for (size_t i = 0; i < owners->count; i++) {
        if (owners->at[i] == backend)
            return true;
    }
    return false;
}

/* Whether some warm-up has the key on a backend that no longer owns it. */
static bool has_changed_owners(const struct pool *pool, struct slice key)
{
    struct owners now = layout_owners(pool->layout, key);
    for (size_t i = 0; i < pool->warmups.count; i++) {
        struct owners then = layout_owners(pool->warmups.at[i].from, key);
        for (size_t j = 0; j < then.count; j++) {
            if (!is_among(&now, then.at[j]))
                return true;
        }
    }
    return false;
}

/* Returns NULL if the key has no owner or stand-in that is up. */
static struct backend *find_destination(const struct pool *pool, struct slice key)
{
    struct owners now = layout_owners(pool->layout, key);
    for (size_t i = 0; i < now.count; i++) {
        if (backend_is_up(now.at[i]))
            return now.at[i];
    }
    return owner_or_stand_in(pool, key, SKIP_QUIETLY);
}

static void add_source(struct move_plan *plan, struct move_source source)
{
    for (size_t i = 0; i < plan->count; i++) {
        if (plan->sources[i].backend == source.backend)
            return;
    }
    plan->sources[plan->count++] = source;
}

/*
 * Adds the key's owners in `from`, except those that serve it now. Returns whether there were any of those.
 */
static bool add_sources(struct mover *mover, struct move_plan *plan, const struct layout *from,
                        bool outrank_destination)
{
    struct slice key = mover->original->command->key;
    struct owners then = layout_owners(from, key);
    bool includes_present = false;
    for (size_t i = 0; i < then.count; i++) {
        if (layout_has_owner(mover->route.pool->layout, key, then.at[i])) {
            includes_present = true;
        } else if (plan->destination && backend_is_same_server(then.at[i], plan->destination)) {
            includes_present = true;
            mover->stand_in = then.at[i];
        } else {
            add_source(plan, (struct move_source){ then.at[i], outrank_destination });
        }
    }
    return includes_present;
}

/*
 * Every move empties the previous owners. So the oldest of them that still has the key has its true value,
 * and what any later one has is a leftover. When a resize is undone, the present owner is itself the oldest.
 */
static void plan_move(struct mover *mover, struct move_plan *plan)
{
    const struct pool *pool = mover->route.pool;
    bool present_is_older = false;
    plan->count = 0;
    plan->destination = find_destination(pool, mover->original->command->key);
    for (size_t i = 0; i < pool->warmups.count; i++) {
        mover->is_counted[i] = warmup_begin_move(&pool->warmups.at[i]);
        if (mover->is_counted[i])
            present_is_older |= add_sources(mover, plan, pool->warmups.at[i].from, !present_is_older);
    }
}

/*
 * If no previous owner has the key any more, requests that are waiting for the lock need no move of their
 * own. The lock's result is then the pool, since a request of another generation may have other previous
 * owners.
 */
static void mover_free(struct mover *mover, bool left_nothing)
{
    const struct pool *pool = mover->route.pool;
    for (size_t i = 0; i < pool->warmups.count; i++) {
        if (mover->is_counted[i])
            warmup_end_move(&pool->warmups.at[i]);
    }
    key_lock_release(&mover->lock, left_nothing ? pool : NULL);
    heap_free(mover, sizeof *mover);
}

static void on_locked_end(struct request *request, const struct outcome *outcome)
{
    struct mover *mover = CONTAINER_OF(request, struct mover, locked);
    struct request *original = mover->original;
    mover_free(mover, false);
    request_end(original, outcome);
}

/*
 * The previous owner that stands in still has the key, and becomes a source again as soon as the owner is
 * back. So a write must reach it or journal the key there, and keeps the lock until it has.
 */
static void write_with_stand_in(struct mover *mover)
{
    struct route route = mover->route;
    struct slice key = mover->original->command->key;
    struct backend *backend = owner_or_stand_in(route.pool, key, SKIP_AND_JOURNAL);
    if (!backend || !backend_is_same_server(backend, mover->stand_in))
        journal_add(&mover->stand_in->journal, key);
    failover_send(&route, backend, &mover->locked);
}

/* The lock is kept, or another worker's move could copy the item just before this changes it. */
static void send_to_source(struct mover *mover, struct backend *source)
{
    const struct command *command = mover->original->command;
    if (mover->stand_in && command->writes)
        journal_add(&mover->stand_in->journal, command->key);
    dispatch_to(mover->route.ref, mover->route.pool, source, &mover->locked);
}

static void on_moved(void *context, struct move_result result)
{
    struct mover *mover = context;
    mover->locked = (struct request){ .command = mover->original->command, .on_end = on_locked_end };
    if (result.left_at) {
        send_to_source(mover, result.left_at);
    } else if (mover->stand_in && mover->original->command->writes) {
        write_with_stand_in(mover);
    } else {
        route_next(&mover->route, mover->original);
        mover_free(mover, result.is_complete && !mover->stand_in);
    }
}

static void on_granted(struct task *task)
{
    struct mover *mover = CONTAINER_OF(task, struct mover, lock.on_granted);
    if (mover->lock.previous_result == mover->route.pool) {
        on_moved(mover, (struct move_result){ .is_complete = true });
        return;
    }
    struct move_plan plan;
    plan_move(mover, &plan);
    move_start(&mover->route, mover->original->command, &plan, on_moved, mover);
}

static void lock_key(const struct route *route, struct request *request)
{
    struct mover *mover = heap_alloc(sizeof *mover);
    if (mover) {
        *mover = (struct mover){
            request, *route,
            .lock = { .on_granted.run = on_granted, .loop = route->ref->loop, .is_exclusive = true }
        };
        if (key_lock_acquire(&mover->lock, KEY_LOCK_MOVE, request->command->key))
            return;
        heap_free(mover, sizeof *mover);
    }
    dispatch_refuse(route->pool, request);
}

static void handle(const struct route *route, struct request *request)
{
    if (has_changed_owners(route->pool, request->command->key))
        barrier_pass(route, request, BARRIER_OLDER_GENERATIONS | BARRIER_FLUSH, lock_key);
    else
        route_next(route, request);
}

static bool applies(const struct pool *pool)
{
    return pool->warmups.count > 0;
}

const struct stage WARMUP_STAGE = { .applies = applies, .handle = handle, .copies_items = true };
