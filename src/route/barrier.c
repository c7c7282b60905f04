#include "route/barrier.h"

#include "route/dispatch.h"

struct waiter {
    struct request request; /* goes on in the original's place, so that its end can release the flush lock */
    struct request *original;
    struct route route; /* with the barriers that it waits for counted as passed */
    stage_handler *next;
    struct task on_drained;
    struct key_lock flush_lock;
};

bool barrier_acquire_flush_lock(struct key_lock *lock, const struct pool *pool, unsigned worker)
{
    return key_lock_take(lock, KEY_LOCK_FLUSH, pool->chain.lock_scope, SLICE_OF_OBJECT(worker), worker,
                         false);
}

/* A flush marks the sweeper's lock before it asks for a worker's, so no stream of requests can starve it. */
bool flush_hold_join(struct flush_hold *hold, const struct pool *pool, unsigned worker)
{
    uint64_t scope = pool->chain.lock_scope;
    if (stamp_is_busy(*stamp_of_scope(scope)))
        return false;
    if (hold->users == 0 &&
        !key_lock_try(&hold->lock, KEY_LOCK_FLUSH, scope, SLICE_OF_OBJECT(worker), worker))
        return false;
    hold->users++;
    return true;
}

void flush_hold_leave(struct flush_hold *hold)
{
    if (--hold->users == 0)
        key_lock_release(&hold->lock, NULL);
}

static void on_end(struct request *request, const struct outcome *outcome)
{
    struct waiter *waiter = CONTAINER_OF(request, struct waiter, request);
    struct request *original = waiter->original;
    if (key_lock_is_held(&waiter->flush_lock))
        key_lock_release(&waiter->flush_lock, NULL);
    heap_free(waiter, sizeof *waiter);
    request_end(original, outcome);
}

/* The request may end, and free the waiter, while `next` still uses its route. So that gets a copy. */
static void proceed(struct waiter *waiter)
{
    struct route route = waiter->route;
    waiter->next(&route, &waiter->request);
}

static void on_granted(struct task *task)
{
    proceed(CONTAINER_OF(task, struct waiter, flush_lock.on_granted));
}

static void on_drained(struct task *task)
{
    struct waiter *waiter = CONTAINER_OF(task, struct waiter, on_drained);
    if (!(waiter->route.barriers_passed & BARRIER_FLUSH))
        proceed(waiter);
    else if (!barrier_acquire_flush_lock(&waiter->flush_lock, waiter->route.pool,
                                         waiter->route.ref->loop->index))
        dispatch_fail_no_memory(waiter->route.pool, &waiter->request);
}

void barrier_pass(const struct route *route, struct request *request, unsigned barriers, stage_handler *next)
{
    struct pool_ref *pool_ref = pool_ref_of(route->ref, route->pool);
    barriers &= ~(route->barriers_passed | (pool_ref->older_have_drained ? BARRIER_OLDER_GENERATIONS : 0));
    if (!barriers) {
        next(route, request);
        return;
    }
    struct waiter *waiter = heap_alloc(sizeof *waiter);
    if (!waiter) {
        dispatch_fail_no_memory(route->pool, request);
        return;
    }
    *waiter = (struct waiter){
        .request = { .command = request->command, .on_end = on_end },
        .original = request,
        .route = *route,
        .next = next,
        .on_drained.run = on_drained,
        .flush_lock = { .on_granted.run = on_granted, .loop = route->ref->loop },
    };
    waiter->route.barriers_passed |= barriers;
    if (barriers & BARRIER_OLDER_GENERATIONS) {
        /* Waiting here with the flush lock held would deadlock with an older flush_all that wants it. */
        ASSERT(!(route->barriers_passed & BARRIER_FLUSH));
        pool_ref_await_older(pool_ref, &waiter->on_drained);
    } else {
        on_drained(&waiter->on_drained);
    }
}

static bool applies(const struct pool *pool)
{
    return pool->awaits_older;
}

static void handle(const struct route *route, struct request *request)
{
    barrier_pass(route, request, BARRIER_OLDER_GENERATIONS, route_next);
}

const struct stage BARRIER_STAGE = { .applies = applies, .handle = handle };
