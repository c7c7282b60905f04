#include "route/flush.h"

#include "link/subrequest.h"
#include "route/pool_flush.h"

/* The flush of one pool. */
struct step {
    struct subrequest subrequest;
    struct flush *flush;
    const struct pool *pool;
    struct pool_ref *pool_ref;
    /* A move can store an item in the failover pool, so that pool's step waits for this one. */
    struct step *failover;
    size_t waits;
};

struct flush {
    struct request *original;
    struct generation_ref *ref;
    struct outcome outcome;
    struct fanout fanout;
    size_t count;
    struct step steps[]; /* with room for every pool */
};

static struct step *find_or_add_step(struct flush *flush, const struct pool *pool)
{
    struct step *step = flush->steps;
    while (step < flush->steps + flush->count && step->pool != pool)
        step++;
    if (step == flush->steps + flush->count)
        flush->steps[flush->count++] = (struct step){ .flush = flush, .pool = pool, .waits = 1 };
    return step;
}

/* Adds a step for each pool that a client of `start` can reach. Returns whether they all allow it. */
static bool add_steps(struct flush *flush, const struct pool *start)
{
    for (struct step *step = find_or_add_step(flush, start); step < flush->steps + flush->count; step++) {
        const struct pool_config *config = step->pool->config;
        if (!config->allow_flush)
            return false;
        for (size_t i = 0; i < config->route_count; i++)
            find_or_add_step(flush, &flush->ref->generation->pools[config->routes[i].pool]);
        if (step->pool->failover_pool) {
            step->failover = find_or_add_step(flush, step->pool->failover_pool);
            step->failover->waits++;
        }
    }
    return true;
}

static void end_wait(struct step *step)
{
    if (--step->waits == 0)
        pool_flush_send(step->flush->ref, step->pool, &step->subrequest.request);
}

static void on_step_end(struct subrequest *subrequest, const struct outcome *outcome)
{
    struct step *step = CONTAINER_OF(subrequest, struct step, subrequest);
    if (outcome->reply.kind != REPLY_OK)
        step->flush->outcome = *outcome;
    pool_ref_release(step->flush->ref, step->pool_ref);
    if (step->failover)
        end_wait(step->failover);
}

static void on_all_ended(struct fanout *fanout)
{
    struct flush *flush = CONTAINER_OF(fanout, struct flush, fanout);
    request_end(flush->original, &flush->outcome);
    free(flush);
}

static void start_steps(struct flush *flush)
{
    struct step *end = flush->steps + flush->count;
    fanout_open(&flush->fanout, on_all_ended);
    for (struct step *step = flush->steps; step < end; step++) {
        step->pool_ref = pool_ref_hold(flush->ref, step->pool);
        subrequest_copy_command(&step->subrequest, flush->original->command);
        subrequest_prepare_in(&flush->fanout, &step->subrequest, on_step_end);
    }
    for (struct step *step = flush->steps; step < end; step++)
        end_wait(step);
    fanout_close(&flush->fanout);
}

void flush_send(struct generation_ref *ref, const struct pool *pool, const struct client_address *client,
                struct request *request)
{
    struct flush *flush =
        malloc(sizeof *flush + ref->generation->config->pool_count * sizeof flush->steps[0]);
    if (!flush) {
        request_fail(request, FAILURE_RESOURCES);
        return;
    }
    *flush = (struct flush){ request, ref, .outcome = FLUSH_DONE };
    if (add_steps(flush, pool)) {
        log_limited(LOG_INFO, "pool %s: client %s sent flush_all", pool->config->name,
                    client_address_spell(client).text);
        start_steps(flush);
        return;
    }
    log_limited(LOG_WARN, "pool %s: refused the flush_all of client %s, which needs `allow_flush: true`",
                pool->config->name, client_address_spell(client).text);
    free(flush);
    request_end(request, &FLUSH_NOT_ALLOWED);
}
