#include "route/flush.h"

#include "link/link.h"
#include "route/barrier.h"
#include "topology/generation_ref.h"

#define OK_LINE "OK\r\n"
#define REFUSAL_LINE "CLIENT_ERROR flush_all not allowed\r\n"

static const struct outcome DONE = { .reply = { REPLY_OK, .bytes.slice = { OK_LINE, sizeof OK_LINE - 1 } } };
static const struct outcome NOT_ALLOWED = {
    .reply = { REPLY_CLIENT_ERROR, .bytes.slice = { REFUSAL_LINE, sizeof REFUSAL_LINE - 1 } }
};

struct target {
    struct request request;
    struct flush *flush;
    struct backend *backend;
    bool is_removed; /* it stays only for a warm-up */
};

struct flush {
    struct request *original;
    struct generation_ref *ref;
    struct outcome outcome;
    size_t unfinished;
    struct task when_sole;
    unsigned turns_needed, turns_held;
    struct turn turns[WORKERS_MAX];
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
    for (unsigned i = 0; i < flush->turns_held; i++)
        turn_end(&flush->turns[i], NULL);
    request_end(flush->original, &flush->outcome);
    free(flush);
}

/* A removed backend that fails is no concern of the client's, as with any write: its journal covers it. */
static void on_target_end(struct request *request, const struct outcome *outcome)
{
    const struct target *target = CONTAINER_OF(request, struct target, request);
    struct flush *flush = target->flush;
    if (outcome->failure && !target->is_removed)
        flush->outcome = *outcome;
    else if (!outcome->failure && outcome->reply.kind != REPLY_OK)
        flush->outcome = NOT_ALLOWED; /* memcached -F */
    if (--flush->unfinished == 0)
        finish(flush);
}

static void send_everywhere(struct flush *flush)
{
    flush->unfinished = flush->count + 1;
    for (struct target *target = flush->targets; target < flush->targets + flush->count; target++) {
        if (backend_is_up(target->backend))
            link_send(flush->ref->loop, target->backend, 0, &target->request);
        else
            link_refuse(target->backend, &target->request, FAILURE_DOWN);
    }
    if (--flush->unfinished == 0)
        finish(flush);
}

static void on_granted(struct task *task);

/* Takes the workers' turns one after another, so that two flushes cannot each hold some. */
static void advance(struct flush *flush)
{
    if (flush->turns_held == flush->turns_needed) {
        send_everywhere(flush);
        return;
    }
    struct turn *turn = &flush->turns[flush->turns_held];
    *turn = (struct turn){
        .granted.run = on_granted, .loop = flush->ref->loop, .is_exclusive = true, .owner = flush
    };
    if (shelter_ask_flush_turn(turn, MAIN_THREAD + 1 + flush->turns_held))
        return;
    flush->outcome = (struct outcome){ .failure = FAILURE_RESOURCES };
    finish(flush);
}

static void on_granted(struct task *task)
{
    struct flush *flush = CONTAINER_OF(task, struct turn, granted)->owner;
    flush->turns_held++;
    advance(flush);
}

/* An older generation's request could copy an item from a backend that this flush does not reach. */
static void on_sole(struct task *task)
{
    advance(CONTAINER_OF(task, struct flush, when_sole));
}

static void add_targets(struct flush *flush, const struct pool *pool)
{
    const struct request request = { .command = flush->original->command, .on_end = on_target_end };
    for (size_t i = 0; i < pool->backend_count; i++)
        flush->targets[flush->count++] =
            (struct target){ request, flush, pool->backends[i].backend, i >= pool->layout->count };
    if (pool->earlier_count || pool->config->copies > 1)
        flush->turns_needed = flush->ref->generation->runtime->thread_count - 1;
}

static struct flush *flush_new(struct generation_ref *ref, const struct reach *reach, struct request *request)
{
    size_t count = 0;
    for (size_t i = 0; i < reach->count; i++)
        count += reach->pools[i]->backend_count;
    struct flush *flush = malloc(sizeof *flush + count * sizeof flush->targets[0]);
    if (!flush)
        return NULL;
    *flush = (struct flush){ .original = request, .ref = ref, .outcome = DONE, .when_sole.run = on_sole };
    for (size_t i = 0; i < reach->count; i++)
        add_targets(flush, reach->pools[i]);
    return flush;
}

void route_flush(struct generation_ref *ref, const struct pool *pool, struct request *request)
{
    struct reach reach = reach_from(ref->generation, pool);
    bool is_refused = !is_allowed(&reach);
    struct flush *flush = reach.pools && !is_refused ? flush_new(ref, &reach, request) : NULL;
    free(reach.pools);
    if (flush)
        view_when_sole(ref, &flush->when_sole);
    else if (is_refused)
        request_end(request, &NOT_ALLOWED);
    else
        request_fail(request, FAILURE_RESOURCES);
}
