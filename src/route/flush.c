#include "route/flush.h"

#include "link/link.h"
#include "link/subrequest.h"
#include "route/barrier.h"

#define OK_LINE "OK\r\n"
#define REFUSAL_LINE "CLIENT_ERROR flush_all not allowed\r\n"

static const struct outcome DONE = { .reply = { REPLY_OK, .bytes.slice = { OK_LINE, sizeof OK_LINE - 1 } } };
static const struct outcome NOT_ALLOWED = {
    .reply = { REPLY_CLIENT_ERROR, .bytes.slice = { REFUSAL_LINE, sizeof REFUSAL_LINE - 1 } }
};

struct target {
    struct subrequest subrequest;
    struct flush *flush;
    struct backend *backend;
    bool is_leaving; /* it stays only for a warm-up */
};

struct flush_lock {
    struct key_lock lock;
    struct flush *flush;
};

struct flush {
    struct request *original;
    struct generation_ref *ref;
    struct outcome outcome;
    struct fanout fanout;
    struct task on_drained;
    unsigned locks_needed, locks_held;
    struct flush_lock locks[WORKERS_MAX]; /* see BARRIER_FLUSH */
    size_t count;
    struct target targets[];
};

/* The pools that a client of one pool can reach, that one first. */
struct reach {
    const struct pool **pools;
    size_t count;
};

static void reach_add(struct reach *reach, const struct pool *pool)
{
    for (size_t i = 0; i < reach->count; i++) {
        if (reach->pools[i] == pool)
            return;
    }
    reach->pools[reach->count++] = pool;
}

/* `pools` is NULL if memory runs out. */
static struct reach reach_from(const struct generation *generation, const struct pool *start)
{
    struct reach reach = { .pools = calloc(generation->config->pool_count, sizeof *reach.pools) };
    if (reach.pools)
        reach_add(&reach, start);
    for (size_t i = 0; i < reach.count; i++) {
        const struct pool *pool = reach.pools[i];
        for (size_t j = 0; j < pool->config->route_count; j++)
            reach_add(&reach, &generation->pools[pool->config->routes[j].pool]);
        if (pool->failover_pool)
            reach_add(&reach, pool->failover_pool);
    }
    return reach;
}

static bool is_allowed(const struct reach *reach)
{
    for (size_t i = 0; i < reach->count; i++) {
        if (!reach->pools[i]->config->allow_flush)
            return false;
    }
    return true;
}

static void finish(struct flush *flush)
{
    for (unsigned i = 0; i < flush->locks_held; i++)
        key_lock_release(&flush->locks[i].lock, NULL);
    request_end(flush->original, &flush->outcome);
    free(flush);
}

static void on_all_ended(struct fanout *fanout)
{
    finish(CONTAINER_OF(fanout, struct flush, fanout));
}

/* A removed backend that fails is no concern of the client's, as with any write: its journal covers it. */
static void on_target_end(struct subrequest *subrequest, const struct outcome *outcome)
{
    const struct target *target = CONTAINER_OF(subrequest, struct target, subrequest);
    if (outcome->failure && !target->is_leaving)
        target->flush->outcome = *outcome;
    else if (!outcome->failure && outcome->reply.kind != REPLY_OK)
        target->flush->outcome = NOT_ALLOWED; /* memcached -F */
}

static void send_everywhere(struct flush *flush)
{
    fanout_open(&flush->fanout, on_all_ended);
    for (struct target *target = flush->targets; target < flush->targets + flush->count; target++) {
        subrequest_copy_command(&target->subrequest, flush->original->command);
        struct request *request = subrequest_prepare_in(&flush->fanout, &target->subrequest, on_target_end);
        if (backend_is_up(target->backend))
            link_send(flush->ref->loop, target->backend, 0, request);
        else
            link_journal_and_fail(target->backend, request, FAILURE_DOWN);
    }
    fanout_close(&flush->fanout);
}

static void on_granted(struct task *task);

/*
 * Takes the workers' flush locks one after another, so that two flushes cannot each hold some and deadlock.
 */
static void take_next_lock(struct flush *flush)
{
    if (flush->locks_held == flush->locks_needed) {
        send_everywhere(flush);
        return;
    }
    struct flush_lock *next = &flush->locks[flush->locks_held];
    next->flush = flush;
    next->lock =
        (struct key_lock){ .on_granted.run = on_granted, .loop = flush->ref->loop, .is_exclusive = true };
    if (barrier_acquire_flush_lock(&next->lock, FIRST_WORKER + flush->locks_held))
        return;
    flush->outcome = (struct outcome){ .failure = FAILURE_RESOURCES };
    finish(flush);
}

static void on_granted(struct task *task)
{
    struct flush *flush = CONTAINER_OF(task, struct flush_lock, lock.on_granted)->flush;
    flush->locks_held++;
    take_next_lock(flush);
}

static void on_drained(struct task *task)
{
    take_next_lock(CONTAINER_OF(task, struct flush, on_drained));
}

static void add_targets(struct flush *flush, const struct pool *pool)
{
    for (size_t i = 0; i < pool->backend_count; i++)
        flush->targets[flush->count++] = (struct target){ .flush = flush,
                                                          .backend = pool->backends[i].backend,
                                                          .is_leaving = i >= pool->layout->count };
    if (pool->chain.copies_items)
        flush->locks_needed = runtime_worker_count(flush->ref->generation->runtime);
}

static struct flush *flush_new(struct generation_ref *ref, const struct reach *reach, struct request *request)
{
    size_t count = 0;
    for (size_t i = 0; i < reach->count; i++)
        count += reach->pools[i]->backend_count;
    struct flush *flush = malloc(sizeof *flush + count * sizeof flush->targets[0]);
    if (!flush)
        return NULL;
    *flush = (struct flush){ .original = request, .ref = ref, .outcome = DONE, .on_drained.run = on_drained };
    for (size_t i = 0; i < reach->count; i++)
        add_targets(flush, reach->pools[i]);
    return flush;
}

void flush_send(struct generation_ref *ref, const struct pool *pool, struct request *request)
{
    struct reach reach = reach_from(ref->generation, pool);
    bool is_refused = !is_allowed(&reach);
    struct flush *flush = reach.pools && !is_refused ? flush_new(ref, &reach, request) : NULL;
    free(reach.pools);
    /* A move of an older generation could restore an item from a backend that this flush does not reach. */
    if (flush)
        generation_ref_await_older(ref, &flush->on_drained);
    else if (is_refused)
        request_end(request, &NOT_ALLOWED);
    else
        request_fail(request, FAILURE_RESOURCES);
}
