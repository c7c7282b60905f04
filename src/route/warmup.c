/*
 * A request for a key that has changed owners passes both barriers and takes the key's move lock. It then
 * plans a move, has move.c carry it out, and goes on to the next stage. A sweep's request does the same,
 * but ends with the move. Most reads of a key that has been moved do not come here; see turns_read.c.
 */
#include "route/warmup.h"

#include "route/barrier.h"
#include "route/dispatch.h"
#include "route/failover.h"
#include "route/move.h"
#include "topology/stand_in.h"

/* A request that needs its key moved first. */
struct warmup_request {
    struct request *original;
    struct route route;
    struct key_lock lock;
    bool is_sweep;
    bool skips_sources;           /* a read leaves alone those that are only deleted */
    bool is_counted[WARMUPS_MAX]; /* by warm-up: whether warmup_begin_move has counted this move */
    struct backend *stand_in;     /* a previous owner that serves the key while its owner is down, or NULL */
    bool may_trust_stand_in;      /* every proxy still keeps what it has of the key up to date */
    struct request wrapper; /* goes on in the original's place, if the lock must be held until it ends */
};

static struct owners owners_in(const struct layout *layout, const struct warmup_request *warming)
{
    struct owners owners;
    layout_find_owners(layout, warming->original->command->key, warming->route.hash, &owners);
    return owners;
}

/* Returns NULL if the key has no owner or stand-in that is up. */
static struct backend *find_destination(const struct warmup_request *warming, struct slice key)
{
    const struct pool *pool = warming->route.pool;
    struct owners now = owners_in(pool->layout, warming);
    for (size_t i = 0; i < now.count; i++) {
        if (backend_is_up(now.at[i]))
            return now.at[i];
    }
    return owner_or_stand_in(pool, key, SKIP_QUIETLY);
}

/*
 * A sweep can try again later, so it moves a key only to where it will last. It would not on a stand-in, nor
 * on an owner that has it journaled, where the repair deletes it. Returns NULL if there is no such place.
 */
static struct backend *find_lasting_destination(const struct pool *pool, struct slice key)
{
    struct owners now = layout_owners(pool->layout, key);
    for (size_t i = 0; i < now.count; i++) {
        if (backend_serves_key(now.at[i], key))
            return now.at[i];
    }
    return NULL;
}

static void add_source(struct warmup_request *warming, struct move_plan *plan, struct move_source source)
{
    if (source.is_only_deleted && !warming->is_sweep && !warming->original->command->writes) {
        warming->skips_sources = true;
        return;
    }
    for (size_t i = 0; i < plan->count; i++) {
        if (plan->sources[i].backend == source.backend) {
            plan->sources[i].is_only_deleted &= source.is_only_deleted;
            return;
        }
    }
    plan->sources[plan->count++] = source;
}

/*
 * Adds the key's owners in `from`, except those that serve it now. Returns whether there were any of those.
 * `source` has all but its backend filled in.
 */
static bool add_sources(struct warmup_request *warming, struct move_plan *plan, const struct layout *from,
                        struct move_source source)
{
    struct owners then = owners_in(from, warming), now = owners_in(warming->route.pool->layout, warming);
    bool includes_present = false;
    for (size_t i = 0; i < then.count; i++) {
        if (owners_include_server(&now, then.at[i])) {
            includes_present = true;
        } else if (plan->destination && backend_is_same_server(then.at[i], plan->destination)) {
            includes_present = true;
            warming->stand_in = then.at[i];
        } else {
            source.backend = then.at[i];
            add_source(warming, plan, source);
        }
    }
    return includes_present;
}

/*
 * An owner that is down may be so for this proxy alone. A read then leaves the key where it is, or the others
 * would lose a key that nobody has written. And nothing is moved to a stand-in, where the others would not
 * look.
 */
static void spare_other_proxies(struct warmup_request *warming, struct move_plan *plan)
{
    const struct command *command = warming->original->command;
    struct owners owners = layout_owners(warming->route.pool->layout, command->key);
    size_t up = 0;
    for (size_t i = 0; i < owners.count; i++)
        up += backend_is_up(owners.at[i]);
    if (up < owners.count && !command->writes && !warming->is_sweep) {
        plan->count = 0;
        warming->skips_sources = true;
    }
    for (size_t i = 0; up == 0 && i < plan->count; i++)
        plan->sources[i].is_only_deleted = true;
}

/*
 * Every move empties the previous owners. So the oldest of them that still has the key has its true value,
 * and what any later one has is a leftover. When a resize is undone, the present owner is itself the oldest.
 */
static void plan_move(struct warmup_request *warming, struct move_plan *plan)
{
    const struct pool *pool = warming->route.pool;
    struct slice key = warming->original->command->key;
    bool present_is_older = false;
    plan->count = 0;
    plan->lock = &warming->lock;
    plan->is_shared = resize_is_under_way(&pool->resize);
    warming->may_trust_stand_in = true;
    plan->destination =
        warming->is_sweep ? find_lasting_destination(pool, key) : find_destination(warming, key);
    for (size_t i = 0; i < pool->warmups.count; i++) {
        enum warmup_phase phase = warmup_begin_move(&pool->warmups.at[i]);
        const struct move_source source = { .outranks_destination = !present_is_older,
                                            .is_only_deleted = phase == WARMUP_DELETING };
        warming->is_counted[i] = phase != WARMUP_OVER;
        if (warming->is_counted[i])
            present_is_older |= add_sources(warming, plan, pool->warmups.at[i].from, source);
        warming->may_trust_stand_in &= pool->warmups.at[i].schedule < RESIZE_CLOSING;
    }
    if (plan->is_shared)
        spare_other_proxies(warming, plan);
}

/*
 * If no previous owner has the key any more, the pool is passed to the lock's next holder, to mean "already
 * moved". A waiter from another generation has another pool and other previous owners, so it still makes its
 * own move.
 */
static void finish(struct warmup_request *warming, bool left_nothing)
{
    const struct pool *pool = warming->route.pool;
    for (size_t i = 0; i < pool->warmups.count; i++) {
        if (warming->is_counted[i])
            warmup_end_move(&pool->warmups.at[i]);
    }
    key_lock_release(&warming->lock, left_nothing ? pool : NULL);
    heap_free(warming, sizeof *warming);
}

static void on_wrapper_end(struct request *request, const struct outcome *outcome)
{
    struct warmup_request *warming = CONTAINER_OF(request, struct warmup_request, wrapper);
    struct request *original = warming->original;
    finish(warming, false);
    request_end(original, outcome);
}

/*
 * The previous owner that stands in still has the key, and becomes a source again as soon as the owner is
 * back. So a write must reach it or journal the key there, and keeps the lock until it has.
 */
static void write_with_stand_in(struct warmup_request *warming)
{
    struct route route = warming->route;
    struct slice key = warming->original->command->key;
    struct backend *backend = owner_or_stand_in(route.pool, key, SKIP_AND_JOURNAL);
    if (!backend || !backend_is_same_server(backend, warming->stand_in))
        backend_journal_exempt_key(warming->stand_in, key);
    failover_send(&route, backend, &warming->wrapper);
}

/* The lock is kept, or another worker's move could copy the item just before this changes it. */
static void send_to_source(struct warmup_request *warming, struct backend *source)
{
    const struct command *command = warming->original->command;
    if (warming->stand_in && command->writes)
        backend_journal_exempt_key(warming->stand_in, command->key);
    dispatch_to(&warming->route, source, &warming->wrapper);
}

static void on_moved(void *context, struct move_result result)
{
    struct warmup_request *warming = context;
    warming->wrapper = (struct request){ .command = warming->original->command, .on_end = on_wrapper_end };
    bool left_nothing = result.is_complete && !warming->stand_in && !warming->skips_sources;
    if (warming->is_sweep) {
        struct request *original = warming->original;
        finish(warming, left_nothing);
        request_end(original, &(struct outcome){ .failure = left_nothing ? FAILURE_NONE : FAILURE_DOWN });
    } else if (result.run_on_source) {
        send_to_source(warming, result.run_on_source);
    } else if (warming->stand_in && warming->original->command->writes) {
        write_with_stand_in(warming);
    } else {
        route_next(&warming->route, warming->original);
        finish(warming, left_nothing);
    }
}

static void on_granted(struct task *task)
{
    struct warmup_request *warming = CONTAINER_OF(task, struct warmup_request, lock.on_granted);
    if (warming->is_sweep || warming->original->command->writes)
        key_lock_mark(&warming->lock);
    if (warming->lock.previous_result == warming->route.pool) {
        on_moved(warming, (struct move_result){ .is_complete = true });
        return;
    }
    struct move_plan plan;
    plan_move(warming, &plan);
    warming->route.previous_owner = warming->may_trust_stand_in ? warming->stand_in : NULL;
    move_start(&warming->route, warming->original->command, &plan, on_moved, warming);
}

static void lock_key(const struct route *route, struct request *request, bool is_sweep)
{
    struct warmup_request *warming = heap_alloc(sizeof *warming);
    if (warming) {
        *warming = (struct warmup_request){
            request,
            *route,
            .lock = { .on_granted.run = on_granted, .loop = route->ref->loop, .is_exclusive = true },
            .is_sweep = is_sweep,
        };
        if (key_lock_take(&warming->lock, KEY_LOCK_MOVE, route->pool->chain.lock_scope, request->command->key,
                          route->hash, route->is_first_for_key))
            return;
        heap_free(warming, sizeof *warming);
    }
    dispatch_fail_no_memory(route->pool, request);
}

static void lock_for_client(const struct route *route, struct request *request)
{
    lock_key(route, request, false);
}

static void lock_for_sweep(const struct route *route, struct request *request)
{
    lock_key(route, request, true);
}

static void handle(const struct route *route, struct request *request)
{
    if (route->is_moving)
        barrier_pass(route, request, BARRIER_OLDER_GENERATIONS | BARRIER_FLUSH, lock_for_client);
    else
        route_next(route, request);
}

static bool applies(const struct pool *pool)
{
    return pool->warmups.count > 0;
}

const struct stage WARMUP_STAGE = { .applies = applies, .handle = handle, .copies_items = true };

void warmup_sweep_key(struct generation_ref *ref, const struct pool *pool, struct request *request)
{
    struct route route = route_after(ref, pool, &WARMUP_STAGE);
    route.hash = key_hash(request->command->key);
    route.avoids_stand_ins = true; /* the owner can go down after the move is planned */
    barrier_pass(&route, request, BARRIER_OLDER_GENERATIONS | BARRIER_FLUSH, lock_for_sweep);
}
