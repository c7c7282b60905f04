#include "route/pool_flush.h"

#include "link/link.h"
#include "link/subrequest.h"
#include "route/barrier.h"
#include "route/hints.h"
#include "route/turns.h"

#define OK_LINE "OK\r\n"
#define REFUSAL_LINE "CLIENT_ERROR flush_all not allowed\r\n"

const struct outcome FLUSH_DONE = { .reply = { REPLY_OK, .bytes.slice = { OK_LINE, sizeof OK_LINE - 1 } } };
const struct outcome FLUSH_NOT_ALLOWED = {
    .reply = { REPLY_CLIENT_ERROR, .bytes.slice = { REFUSAL_LINE, sizeof REFUSAL_LINE - 1 } }
};

struct target {
    struct subrequest subrequest;
    struct pool_flush *flush;
    bool is_leaving; /* it stays only for a warm-up, or has yet to join */
    bool has_missed;
};

struct flush_lock {
    struct key_lock lock;
    struct pool_flush *flush;
};

struct pool_flush {
    struct request *original;
    struct generation_ref *ref;
    const struct pool *pool;
    struct outcome outcome;
    struct fanout fanout;
    struct task on_drained, on_turn;
    struct hint_wait hints;
    unsigned locks_held;
    struct flush_lock locks[WORKERS_MAX + 1]; /* see BARRIER_FLUSH; the sweeper has one too */
    struct target targets[];                  /* one for each of the pool's backends */
};

static void finish(struct pool_flush *flush)
{
    for (unsigned i = 0; i < flush->locks_held; i++)
        key_lock_release(&flush->locks[i].lock, NULL);
    request_end(flush->original, &flush->outcome);
    free(flush);
}

static void on_hints_stored(struct task *task)
{
    finish(CONTAINER_OF(task, struct pool_flush, hints.on_done));
}

/* The hints come last, or the flush would take them off their witnesses. */
static void on_all_ended(struct fanout *fanout)
{
    struct pool_flush *flush = CONTAINER_OF(fanout, struct pool_flush, fanout);
    const struct pool *pool = flush->pool;
    hint_wait_open(&flush->hints, flush->ref->loop, on_hints_stored);
    for (size_t i = 0; pool->config->coordinate && i < pool->backend_count; i++) {
        if (flush->targets[i].has_missed)
            hints_leave_for_flush(flush->ref, pool, pool->backends[i].backend, &flush->hints);
    }
    if (pool->config->coordinate)
        hints_leave_for_foreign_flush(flush->ref, pool, &flush->hints);
    if (hint_wait_close(&flush->hints))
        finish(flush);
}

/* A removed backend that fails is no concern of the client's, as with any write: its journal covers it. */
static void on_target_end(struct subrequest *subrequest, const struct outcome *outcome)
{
    struct target *target = CONTAINER_OF(subrequest, struct target, subrequest);
    target->has_missed = outcome->failure;
    if (outcome->failure && !target->is_leaving)
        target->flush->outcome = *outcome;
    else if (!outcome->failure && outcome->reply.kind != REPLY_OK)
        target->flush->outcome = FLUSH_NOT_ALLOWED; /* memcached -F */
}

static void send_everywhere(struct pool_flush *flush)
{
    const struct pool *pool = flush->pool;
    int32_t delay = flush->original->command->expiry;
    pool->state->flush_time = delay > 0 ? expiry_to_time(delay) : 0;
    fanout_open(&flush->fanout, on_all_ended);
    for (size_t i = 0; i < pool->backend_count; i++) {
        struct backend *backend = pool->backends[i].backend;
        struct target *target = &flush->targets[i];
        *target = (struct target){ .flush = flush, .is_leaving = i >= pool->layout->count };
        subrequest_copy_command(&target->subrequest, flush->original->command);
        struct request *request = subrequest_prepare_in(&flush->fanout, &target->subrequest, on_target_end);
        if (backend_is_up(backend))
            link_send(flush->ref->loop, backend, 0, request);
        else
            link_journal_and_fail(backend, request, FAILURE_DOWN);
    }
    fanout_close(&flush->fanout);
}

static void on_granted(struct task *task);

/*
 * Takes the workers' flush locks one after another, so that two flushes cannot each hold some and deadlock.
 */
static void take_next_lock(struct pool_flush *flush)
{
    const struct runtime *runtime = flush->ref->generation->runtime;
    unsigned thread = FIRST_ROUTING_THREAD + flush->locks_held;
    if (!flush->pool->chain.copies_items || thread == runtime->thread_count) {
        send_everywhere(flush);
        return;
    }
    struct flush_lock *next = &flush->locks[flush->locks_held];
    next->flush = flush;
    next->lock =
        (struct key_lock){ .on_granted.run = on_granted, .loop = flush->ref->loop, .is_exclusive = true };
    if (barrier_acquire_flush_lock(&next->lock, flush->pool, thread))
        return;
    flush->outcome = (struct outcome){ .failure = FAILURE_RESOURCES };
    finish(flush);
}

static void on_granted(struct task *task)
{
    struct pool_flush *flush = CONTAINER_OF(task, struct flush_lock, lock.on_granted)->flush;
    key_lock_mark(&flush->locks[flush->locks_held++].lock);
    take_next_lock(flush);
}

static void on_turn(struct task *task)
{
    take_next_lock(CONTAINER_OF(task, struct pool_flush, on_turn));
}

static void on_drained(struct task *task)
{
    struct pool_flush *flush = CONTAINER_OF(task, struct pool_flush, on_drained);
    turns_await_locks(pool_ref_of(flush->ref, flush->pool), &flush->on_turn);
}

void pool_flush_send(struct generation_ref *ref, const struct pool *pool, struct request *request)
{
    if (pool->layout->count == 0) {
        link_journal_and_fail(pool->layout->backends[0], request, FAILURE_DOWN);
        return;
    }
    struct pool_flush *flush = malloc(sizeof *flush + pool->backend_count * sizeof flush->targets[0]);
    if (!flush) {
        request_fail(request, FAILURE_RESOURCES);
        return;
    }
    *flush = (struct pool_flush){
        request, ref, pool, FLUSH_DONE, .on_drained.run = on_drained, .on_turn.run = on_turn
    };
    /* A move of an older generation could restore an item from a backend that this flush does not reach. */
    pool_ref_await_older(pool_ref_of(ref, pool), &flush->on_drained);
}
