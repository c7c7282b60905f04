#include "topology/pool_build.h"

#include "runtime/runtime.h"
#include "topology/backend_reuse.h"

/* A move counts itself before it looks at the clock, so none can start once this has been true. */
static bool is_finished(const struct earlier_layout *earlier)
{
    return clock_now() > earlier->deadline && earlier->layout->moves_running == 0;
}

bool pool_has_finished_warmup(const struct pool *pool)
{
    for (size_t i = 0; i < pool->earlier_count; i++) {
        if (is_finished(&pool->earlier[i]))
            return true;
    }
    return false;
}

static void inherit_warmups(struct pool *pool, const struct pool *previous)
{
    for (size_t i = 0; i < previous->earlier_count; i++) {
        const struct earlier_layout *earlier = &previous->earlier[i];
        if (!is_finished(earlier))
            pool->earlier[pool->earlier_count++] =
                (struct earlier_layout){ layout_hold(earlier->layout), earlier->deadline };
    }
}

static void start_warmup(struct pool *pool, struct layout *from)
{
    micros now = clock_now(), deadline = now + pool->config->warmup;
    for (size_t i = 0; i < pool->earlier_count; i++) {
        /* Once its time is up, writes have passed it by, so it has lost its rank among the others. */
        if (pool->earlier[i].layout == from && now <= pool->earlier[i].deadline) {
            pool->earlier[i].deadline = MAX(pool->earlier[i].deadline, deadline);
            return;
        }
    }
    if (pool->earlier_count == EARLIER_LAYOUTS_MAX) {
        log_warn("pool %s: more than %d resizes are warming up at once; keys left from the oldest will miss",
                 pool->config->name, EARLIER_LAYOUTS_MAX);
        pool->awaits_older = true;
        layout_release(pool->earlier[0].layout);
        memmove(pool->earlier, pool->earlier + 1, --pool->earlier_count * sizeof pool->earlier[0]);
    }
    pool->earlier[pool->earlier_count++] = (struct earlier_layout){ layout_hold(from), deadline };
}

/* Reusing a layout saves building its ring, and lets a resize that is undone find its way back. */
static struct layout *find_layout(const struct pool *previous, const struct pool_config *config,
                                  struct backend *const *backends)
{
    if (layout_matches(previous->layout, config, backends))
        return layout_hold(previous->layout);
    for (size_t i = 0; i < previous->earlier_count; i++) {
        if (layout_matches(previous->earlier[i].layout, config, backends))
            return layout_hold(previous->earlier[i].layout);
    }
    return NULL;
}

static bool lay_out(struct pool *pool, struct generation *generation, const struct pool *previous,
                    struct heirs *heirs)
{
    const struct pool_config *config = pool->config;
    struct backend **backends = calloc(config->backend_count, sizeof *backends);
    size_t count = 0;
    for (; backends && count < config->backend_count; count++) {
        struct backend *running = heirs_claim(heirs, config, count);
        backends[count] =
            running ? backend_hold(running) : backend_new(generation->runtime, &config->backends[count]);
        if (!backends[count])
            break;
    }
    if (count == config->backend_count && previous)
        pool->layout = find_layout(previous, config, backends);
    if (count == config->backend_count && !pool->layout)
        pool->layout = layout_new(generation->source, config, backends);
    while (count)
        backend_release(backends[--count]);
    free(backends);
    return pool->layout;
}

static void enrol(struct pool *pool, const struct layout *layout, uint64_t serial)
{
    for (size_t i = 0; i < layout->count; i++) {
        struct backend *backend = layout->backends[i];
        if (backend->listed_in != serial)
            pool->backends[pool->backend_count++] =
                (struct pool_backend){ backend, layout->config->members[i].name };
        backend->listed_in = serial;
    }
}

/* Fills in what follows from the pool's config and layouts. */
static bool complete(struct pool *pool, const struct generation *generation)
{
    const struct pool_config *config = pool->config;
    pool->is_plain =
        config->route_count == 0 && config->copies == 1 && pool->earlier_count == 0 && !pool->awaits_older;
    pool->failover_pool =
        config->failover == FAILOVER_POOL ? &generation->pools[config->failover_pool] : NULL;

    size_t most = pool->layout->count;
    for (size_t i = 0; i < pool->earlier_count; i++)
        most += pool->earlier[i].layout->count;
    pool->backends = calloc(most, sizeof *pool->backends);
    if (!pool->backends)
        return false;
    enrol(pool, pool->layout, generation->serial);
    for (size_t i = pool->earlier_count; i-- > 0;)
        enrol(pool, pool->earlier[i].layout, generation->serial);
    return true;
}

bool pool_load_tls(struct pool *pool, struct error *error)
{
    const struct tls_config *front = &pool->config->tls, *back = &pool->config->backend_tls;
    if (front->enabled)
        pool->client_tls =
            tls_server_context(&(struct tls_files){ front->cert, front->key, front->ca }, error);
    if (front->enabled && !pool->client_tls) {
        error_prefix(error, "pool %s: tls", pool->config->name);
        return false;
    }
    if (back->enabled)
        pool->backend_tls = tls_client_context(&(struct tls_files){ back->cert, back->key, back->ca }, error);
    if (back->enabled && !pool->backend_tls) {
        error_prefix(error, "pool %s: backend_tls", pool->config->name);
        return false;
    }
    return true;
}

/* With `random`, no key has a place to be moved from or to. */
static bool has_owners(const struct layout *layout)
{
    return layout->config->placement.kind != PLACEMENT_RANDOM;
}

static bool still_awaits_older(const struct pool *previous, const struct runtime *runtime)
{
    return previous->awaits_older && !generation_is_sole(runtime->current);
}

static bool rearranges_copies(const struct pool *pool, const struct pool *previous)
{
    return pool->layout != previous->layout && (pool->config->copies > 1 || previous->config->copies > 1);
}

static bool build(struct pool *pool, struct generation *generation, const struct pool *previous,
                  struct heirs *heirs)
{
    pool->state =
        previous ? pool_state_hold(previous->state) : pool_state_new(generation->runtime->thread_count);
    if (!pool->state || !lay_out(pool, generation, previous, heirs))
        return false;
    pool->awaits_older =
        previous && (rearranges_copies(pool, previous) || still_awaits_older(previous, generation->runtime));
    if (previous && has_owners(pool->layout) && has_owners(previous->layout)) {
        inherit_warmups(pool, previous);
        if (pool->config->warmup && pool->layout != previous->layout)
            start_warmup(pool, previous->layout);
    }
    return complete(pool, generation);
}

bool pools_build(struct generation *generation, const struct generation *previous, struct error *error)
{
    struct heirs heirs;
    bool ok = heirs_init(&heirs, previous, generation->config);
    for (size_t i = 0; ok && i < generation->config->pool_count; i++) {
        struct pool *pool = &generation->pools[i];
        pool->config = &generation->config->pools[i];
        const struct pool *existing = previous ? generation_find_pool(previous, pool->config->name) : NULL;
        ok = pool_load_tls(pool, error) && build(pool, generation, existing, &heirs);
    }
    heirs_destroy(&heirs);
    return ok;
}

bool pools_carry_over(struct generation *generation, const struct generation *previous)
{
    for (size_t i = 0; i < generation->config->pool_count; i++) {
        const struct pool *model = &previous->pools[i];
        struct pool *pool = &generation->pools[i];
        pool->config = model->config;
        pool->layout = layout_hold(model->layout);
        pool->state = pool_state_hold(model->state);
        pool->client_tls = tls_context_hold(model->client_tls);
        pool->backend_tls = tls_context_hold(model->backend_tls);
        pool->awaits_older = still_awaits_older(model, generation->runtime);
        inherit_warmups(pool, model);
        if (!complete(pool, generation))
            return false;
    }
    return true;
}

void pool_destroy(struct pool *pool)
{
    pool_state_release(pool->state);
    layout_release(pool->layout);
    for (size_t i = 0; i < pool->earlier_count; i++)
        layout_release(pool->earlier[i].layout);
    tls_context_release(pool->client_tls);
    tls_context_release(pool->backend_tls);
    free(pool->backends);
}
