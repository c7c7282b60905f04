#include "topology/pool_build.h"

#include "topology/backend_reuse.h"

/* What one pool is built from. */
struct pool_source {
    struct runtime *runtime;
    const struct pool *previous; /* the running pool of the same name, or NULL */
    const struct member_list *members;
    struct backend_reuse *reuse;
};

/* Reusing a layout saves building its ring, and lets a warm-up tell that a resize has been undone. */
static struct layout *find_layout(const struct pool *pool, const struct pool_source *source,
                                  struct backend *const *backends)
{
    const struct pool *previous = source->previous;
    if (layout_matches(previous->layout, pool->config, source->members, backends))
        return layout_hold(previous->layout);
    for (size_t i = 0; i < previous->warmups.count; i++) {
        if (layout_matches(previous->warmups.at[i].from, pool->config, source->members, backends))
            return layout_hold(previous->warmups.at[i].from);
    }
    return NULL;
}

static bool build_layout(struct pool *pool, const struct pool_source *source)
{
    const struct member_list *members = source->members;
    struct backend **backends = calloc(members->count, sizeof *backends);
    size_t count = 0;
    for (; backends && count < members->count; count++) {
        const struct address *address = &members->addresses[count];
        struct backend *running =
            backend_reuse_claim(source->reuse, address, pool->config->name, members->at[count].name);
        backends[count] = running ? backend_hold(running) : backend_new(source->runtime, address);
        if (!backends[count])
            break;
    }
    if (count == members->count && source->previous)
        pool->layout = find_layout(pool, source, backends);
    if (count == members->count && !pool->layout)
        pool->layout = layout_new(pool->config, members, backends);
    while (count)
        backend_release(backends[--count]);
    free(backends);
    return pool->layout;
}

/* Adds the layout's backends, except those in `listed`. That is NULL if there is no other layout. */
static bool add_backends(struct pool *pool, const struct layout *layout, struct keymap *listed)
{
    for (size_t i = 0; i < layout->count; i++) {
        struct keymap_entry *times = listed ? keymap_add(listed, SLICE_OF_OBJECT(layout->backends[i])) : NULL;
        if (listed && !times)
            return false;
        if (!listed || times->number++ == 0)
            pool->backends[pool->backend_count++] =
                (struct pool_backend){ layout->backends[i], placement_member(layout->placement, i)->name };
    }
    return true;
}

static bool list_backends(struct pool *pool)
{
    const struct warmups *warmups = &pool->warmups;
    size_t most = pool->layout->count;
    for (size_t i = 0; i < warmups->count; i++)
        most += warmups->at[i].from->count;
    struct keymap listed;
    keymap_init(&listed);
    pool->backends = calloc(most, sizeof *pool->backends);
    bool ok = pool->backends && add_backends(pool, pool->layout, warmups->count ? &listed : NULL);
    for (size_t i = warmups->count; ok && i-- > 0;)
        ok = add_backends(pool, warmups->at[i].from, &listed);
    keymap_clear(&listed);
    return ok;
}

static const struct layout *failover_layout(const struct pool *pool)
{
    return pool->failover_pool ? pool->failover_pool->layout : NULL;
}

/* A failover pool's own `failover` picks among its backends too. */
static bool has_same_failover(const struct pool *pool, const struct pool *previous)
{
    if (pool->config->failover != previous->config->failover ||
        failover_layout(pool) != failover_layout(previous))
        return false;
    return !pool->failover_pool ||
           pool->failover_pool->config->failover == previous->failover_pool->config->failover;
}

/* Fills in what follows from the pool's settings and layouts. `previous` may be NULL. */
static bool complete(struct pool *pool, const struct generation *generation, const struct pool *previous)
{
    const struct pool_config *config = pool->config;
    pool->failover_pool =
        config->failover == FAILOVER_POOL ? &generation->pools[config->failover_pool] : NULL;
    bool keeps_layout = previous && pool->layout == previous->layout;
    pool->is_resized = !keeps_layout || pool->warmups.count != previous->warmups.count;
    pool->keeps_stand_ins = keeps_layout && has_same_failover(pool, previous);
    return list_backends(pool);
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

static bool still_awaits_older(const struct pool *previous, const struct topology *topology)
{
    return previous->awaits_older && !topology_older_have_drained(topology, topology->current);
}

static bool rearranges_copies(const struct pool *pool, const struct pool *previous)
{
    return pool->layout != previous->layout && (pool->layout->copies > 1 || previous->layout->copies > 1);
}

static void carry_warmups(struct pool *pool, const struct pool *previous)
{
    const struct pool_config *config = pool->config;
    /* With `random`, no key has a place to be moved from or to. */
    if (config->placement.kind == PLACEMENT_RANDOM || previous->config->placement.kind == PLACEMENT_RANDOM)
        return;
    warmups_inherit(&pool->warmups, &previous->warmups, config);
    bool fits_count = !(config->warmup || config->sweep) || pool->layout == previous->layout ||
                      warmups_start(&pool->warmups, previous->layout, config, &pool->state->sweep);
    bool fits_memory = warmups_fit_memory(&pool->warmups, previous->layout, pool->layout);
    if (!fits_count)
        log_warn("pool %s: more than %d resizes are warming up at once; keys left from the oldest will miss",
                 config->name, WARMUPS_MAX);
    if (!fits_memory)
        log_warn("pool %s: the resizes that are warming up need more than %d MB; keys left from the oldest "
                 "will miss",
                 config->name, (int)(WARMUPS_BYTES_MAX / MB));
    if (!fits_count || !fits_memory)
        pool->awaits_older = true; /* moves from a dropped layout may still be running */
}

static bool build(struct pool *pool, const struct pool_source *source)
{
    const struct pool *previous = source->previous;
    pool->state = previous ? pool_state_hold(previous->state) : pool_state_new(source->runtime->thread_count);
    return pool->state && build_layout(pool, source);
}

bool pools_build(struct generation *generation, const struct generation *running,
                 const struct member_list *members, struct error *error)
{
    struct backend_reuse reuse;
    bool ok = backend_reuse_init(&reuse, running, generation->config);
    for (size_t i = 0; ok && i < generation->config->pool_count; i++) {
        struct pool *pool = &generation->pools[i];
        pool->config = &generation->config->pools[i];
        const struct pool *previous = running ? generation_find_pool(running, pool->config->name) : NULL;
        ok = pool_load_tls(pool, error) &&
             build(pool, &(struct pool_source){ generation->runtime, previous, &members[i], &reuse });
    }
    backend_reuse_destroy(&reuse);
    return ok;
}

bool pools_finish(struct generation *generation, const struct topology *topology)
{
    const struct generation *current = topology->current;
    for (size_t i = 0; i < generation->config->pool_count; i++) {
        struct pool *pool = &generation->pools[i];
        const struct pool *previous = current ? generation_find_pool(current, pool->config->name) : NULL;
        if (previous) {
            pool->awaits_older = rearranges_copies(pool, previous) || still_awaits_older(previous, topology);
            carry_warmups(pool, previous);
        }
        if (!complete(pool, generation, previous))
            return false;
    }
    return true;
}

bool pools_carry_over(struct generation *generation, const struct topology *topology)
{
    size_t count = generation->config->pool_count;
    for (size_t i = 0; i < count; i++) {
        const struct pool *previous = &topology->current->pools[i];
        struct pool *pool = &generation->pools[i];
        pool->config = previous->config;
        pool->layout = layout_hold(previous->layout);
        pool->state = pool_state_hold(previous->state);
        pool->client_tls = tls_context_hold(previous->client_tls);
        pool->backend_tls = tls_context_hold(previous->backend_tls);
        pool->awaits_older = still_awaits_older(previous, topology);
        warmups_inherit(&pool->warmups, &previous->warmups, pool->config);
    }
    for (size_t i = 0; i < count; i++) {
        if (!complete(&generation->pools[i], generation, &topology->current->pools[i]))
            return false;
    }
    return true;
}
