#include "topology/pool_build.h"

#include "topology/drained.h"
#include "topology/pool_drain.h"
#include "topology/pool_members.h"
#include "topology/pool_warmups.h"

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
    const struct layout *layouts[2 + WARMUPS_MAX + ALTERNATES_MAX] = { pool->layout };
    size_t count = 1, most = 0;
    if (pool->resize.phase == RESIZE_WAITING)
        layouts[count++] = pool->resize.to;
    for (size_t i = pool->warmups.count; i-- > 0;)
        layouts[count++] = pool->warmups.at[i].from;
    for (size_t i = 0; i < pool->alternate_count; i++)
        layouts[count++] = pool->alternates[i];
    for (size_t i = 0; i < count; i++)
        most += layouts[i]->count;
    struct keymap listed;
    keymap_init(&listed);
    pool->backends = calloc(most + 1, sizeof *pool->backends);
    bool ok = pool->backends;
    for (size_t i = 0; ok && i < count; i++)
        ok = add_backends(pool, layouts[i], count > 1 ? &listed : NULL);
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
    return list_backends(pool) && drained_list(pool, generation_members_of(generation, pool), previous);
}

static bool load_tls(struct pool *pool, struct error *error)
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

static bool load_passwords(struct pool *pool, struct error *error)
{
    const struct pool_config *config = pool->config;
    if (config->auth_file && !(pool->client_passwords = passwords_read(config->auth_file, error))) {
        error_prefix(error, "pool %s: auth_file", config->name);
        return false;
    }
    if (config->backend_auth_file &&
        !(pool->backend_login = passwords_read_one(config->backend_auth_file, error))) {
        error_prefix(error, "pool %s: backend_auth_file", config->name);
        return false;
    }
    return true;
}

bool pool_load_files(struct pool *pool, struct error *error)
{
    return load_tls(pool, error) && load_passwords(pool, error);
}

static bool still_awaits_older(const struct pool *previous, const struct topology *topology)
{
    return previous->awaits_older && !topology_older_have_drained(topology, topology->current);
}

static bool rearranges_copies(const struct pool *pool, const struct pool *previous)
{
    return pool->layout != previous->layout && (pool->layout->copies > 1 || previous->layout->copies > 1);
}

static void keep_files(struct pool *pool, const struct pool *previous)
{
    pool->client_tls = tls_context_hold(previous->client_tls);
    pool->backend_tls = tls_context_hold(previous->backend_tls);
    pool->client_passwords = passwords_hold(previous->client_passwords);
    pool->backend_login = passwords_hold(previous->backend_login);
}

/*
 * The running pool whose members a pool with `discover` goes on with, or NULL. It looks the same name up, and
 * is its namesake or, if it has none, one that is gone.
 */
static const struct pool *find_predecessor(const struct pool *pool, const struct generation *generation,
                                           const struct generation *running)
{
    const struct pool *namesake = generation_find_pool(running, pool->config->name);
    for (const struct pool *old = running->pools; old < running->pools + running->config->pool_count; old++) {
        if (discover_is_same_source(old->config->discover, pool->config->discover) &&
            (namesake ? old == namesake : config_find_pool(generation->config, old->config->name) == NO_POOL))
            return old;
    }
    return NULL;
}

/* `latest` is NULL if it has no predecessor. */
static bool build(struct pool *pool, const struct pool_source *source, const struct membership *latest,
                  struct error *error)
{
    const struct pool *previous = source->previous;
    pool->state = previous ? pool_state_hold(previous->state) : pool_state_new(source->runtime->thread_count);
    pool->standing =
        previous ? standing_state_hold(previous->standing) : standing_state_new(STANDING_CURRENT);
    if (!pool->state || !pool->standing)
        return false;
    if (!pool->config->discover)
        return pool_build_layouts(pool, source);
    pool->has_new_schedule = latest && previous && previous->membership.schedule.to &&
                             !schedule_is_same(&latest->schedule, &previous->membership.schedule);
    bool goes_on = latest && (previous || latest->schedule.to);
    return pool_build_discovered(pool, source, goes_on ? latest : &(struct membership){ 0 }, error);
}

bool pools_build(struct generation *generation, const struct generation *loaded,
                 const struct generation *running, const struct membership *memberships, struct error *error)
{
    const struct config *config = generation->config;
    struct backend_reuse reuse;
    bool ok = backend_reuse_init(&reuse, running, config);
    for (size_t i = 0; ok && i < config->pool_count; i++) {
        struct pool *pool = &generation->pools[i];
        pool->config = &config->pools[i];
        keep_files(pool, &loaded->pools[i]);
        const struct pool *previous = running ? generation_find_pool(running, pool->config->name) : NULL;
        const struct pool *predecessor = running && memberships && pool->config->discover
                                             ? find_predecessor(pool, generation, running)
                                             : NULL;
        ok = build(pool, &(struct pool_source){ generation->runtime, previous, &config->members[i], &reuse },
                   predecessor ? &memberships[predecessor - running->pools] : NULL, error);
    }
    backend_reuse_destroy(&reuse);
    return ok;
}

bool pools_may_follow(const struct generation *generation, const struct topology *topology,
                      struct error *error)
{
    for (size_t i = 0; topology->current && i < generation->config->pool_count; i++) {
        const struct pool *pool = &generation->pools[i];
        const struct pool *previous = generation_find_pool(topology->current, pool->config->name);
        if (previous && !pool->has_new_schedule &&
            !resize_may_follow(&previous->resize, &pool->resize, error)) {
            error_prefix(error, "pool %s", pool->config->name);
            return false;
        }
    }
    return true;
}

static bool replaces_out_of_date(const struct pool *pool, const struct pool *previous)
{
    bool has_new_resize = pool->resize.phase && !resize_is_same(&previous->resize, &pool->resize);
    return previous->standing->value >= STANDING_IMMINENT &&
           (pool->layout != previous->layout || has_new_resize);
}

/* The pool was built on a generation that may be older than `previous`, so its standing is chosen again. */
static bool take_over_standing(struct pool *pool, const struct pool *previous,
                               const struct topology *topology)
{
    bool has_standing = pool->config->coordinate && !pool->config->discover;
    bool is_renewed = has_standing && replaces_out_of_date(pool, previous);
    pool->catches_up = is_renewed || (has_standing && previous->catches_up &&
                                      !pool_has_drained(topology, topology->current, previous));
    enum standing before = previous->standing->value, after = has_standing ? before : STANDING_CURRENT;
    standing_state_release(pool->standing);
    pool->standing =
        is_renewed || after != before ? standing_state_new(after) : standing_state_hold(previous->standing);
    return pool->standing;
}

/* `previous` may be NULL. Returns false if memory runs out. */
static bool take_over(struct pool *pool, const struct pool *previous, const struct topology *topology)
{
    pool_take_over(pool, previous);
    if (previous)
        pool->awaits_older |= rearranges_copies(pool, previous) || still_awaits_older(previous, topology);
    pool->awaits_boards =
        pool->config->coordinate && !pool->config->discover &&
        (!previous || (previous->awaits_boards && !pool->state->coordination.has_read_boards));
    return !previous || take_over_standing(pool, previous, topology);
}

/* Only once each pool has its layout, since a pool looks at its failover pool's. */
static bool complete_all(struct generation *generation, const struct generation *current)
{
    for (size_t i = 0; i < generation->config->pool_count; i++) {
        struct pool *pool = &generation->pools[i];
        if (!complete(pool, generation, current ? generation_find_pool(current, pool->config->name) : NULL))
            return false;
    }
    return true;
}

bool pools_finish(struct generation *generation, const struct topology *topology)
{
    const struct generation *current = topology->current;
    for (size_t i = 0; i < generation->config->pool_count; i++) {
        struct pool *pool = &generation->pools[i];
        if (!take_over(pool, current ? generation_find_pool(current, pool->config->name) : NULL, topology))
            return false;
    }
    return complete_all(generation, current);
}

/*
 * One phase at a time, and only when the last has drained, so that no two requests are two phases apart. A
 * resize does not begin while discovery may have just replaced it.
 */
bool pool_is_due_for_next_phase(const struct pool *pool, const struct topology *topology)
{
    bool may_be_replaced = pool->resize.phase == RESIZE_WAITING && pool->state->discovery.is_pending;
    return resize_is_behind_clock(&pool->resize) && !may_be_replaced &&
           pool_has_drained(topology, topology->current, pool);
}

bool pools_carry_over(struct generation *generation, const struct topology *topology)
{
    for (size_t i = 0; i < generation->config->pool_count; i++) {
        const struct pool *previous = &topology->current->pools[i];
        struct pool *pool = &generation->pools[i];
        pool->config = previous->config;
        pool->layout = layout_hold(previous->layout);
        pool->state = pool_state_hold(previous->state);
        keep_files(pool, previous);
        pool->membership = membership_copy(&previous->membership);
        for (; pool->alternate_count < previous->alternate_count; pool->alternate_count++)
            pool->alternates[pool->alternate_count] =
                layout_hold(previous->alternates[pool->alternate_count]);
        pool->resize = resize_copy(&previous->resize);
        pool->resize.phase += pool_is_due_for_next_phase(previous, topology);
        if (!take_over(pool, previous, topology))
            return false;
    }
    return complete_all(generation, topology->current);
}
