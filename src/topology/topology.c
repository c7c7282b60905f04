#include "topology/topology.h"

#include <stdio.h>

#include "backend/presence.h"
#include "backend/resolver.h"
#include "base/assert.h"
#include "config/limits.h"
#include "topology/drained.h"
#include "topology/missed_writes.h"
#include "topology/stand_in.h"
#include "topology/watermarks.h"

struct topology *topology_new(struct runtime *runtime)
{
    size_t size = sizeof(struct topology) + runtime->thread_count * sizeof(uint64_t);
    struct topology *topology = aligned_calloc(roundup(size, CACHE_LINE));
    if (!topology)
        return NULL;
    topology->runtime = runtime;
    pthread_mutex_init(&topology->lock, NULL);
    hint_queue_init(&topology->hints, runtime_main_loop(runtime));
    return topology;
}

void topology_free(struct topology *topology)
{
    if (!topology)
        return;
    if (topology->current)
        generation_release(topology->current);
    hint_queue_destroy(&topology->hints);
    pthread_mutex_destroy(&topology->lock);
    free(topology);
}

static const char *effect_when_down(const struct pool *pool)
{
    const struct pool_config *config = pool->config;
    if (pool->layout->copies > 1)
        return "are served by their other copies";
    return config->failover == FAILOVER_NONE ? "miss" : "go to stand-ins";
}

/*
 * A backend that was replaced under its name stays for the warm-up. Its hints must not reach its successor.
 */
static uint64_t hint_id(const struct pool *pool, size_t index)
{
    const struct pool_backend *entry = &pool->backends[index];
    for (size_t i = 0; index >= pool->layout->count && i < index; i++) {
        if (strcmp(pool->backends[i].name, entry->name) != 0)
            continue;
        char name[CONFIG_NAME_MAX + 1 + ADDRESS_TEXT_MAX];
        snprintf(name, sizeof name, "%s@%s", entry->name, entry->backend->address.text);
        return record_target_id(pool->config->name, name);
    }
    return record_target_id(pool->config->name, entry->name);
}

/* Until a pool with `discover` has started, it has the backends that it had, as they were. */
static void set_presence(const struct pool *pool, size_t index)
{
    const struct membership *membership = &pool->membership;
    const struct pool_backend *entry = &pool->backends[index];
    bool is_listed = !pool->config->discover || member_set_has(membership->listed, entry->name);
    enum presence_role role = index < pool->layout->count                  ? PRESENCE_OWNER
                              : resize_adds(&pool->resize, entry->backend) ? PRESENCE_JOINING
                                                                           : PRESENCE_OTHER;
    if (is_listed || membership->schedule.to)
        presence_set(entry->backend, is_listed, role);
}

static void configure_backend(const struct pool *pool, size_t index, const char *zone)
{
    const struct pool_config *config = pool->config;
    char label[BACKEND_LABEL_MAX];
    snprintf(label, sizeof label, "pool %s: backend %s", config->name, pool->backends[index].name);
    const struct backend_settings settings = {
        .timeout = config->timeout,
        .probe_interval = config->probe_interval,
        .failure_limit = config->failure_limit,
        .journal_limit = config->journal_limit,
        .flush_on_overflow = config->journal_overflow == OVERFLOW_FLUSH,
        .must_copy = config->warmup || pool->layout->copies > 1,
        .is_refilled = config->sweep && pool->layout->copies > 1 && index < pool->layout->count,
        .checks_clock = resize_is_under_way(&pool->resize),
        .is_remote = index < pool->layout->count && layout_is_remote(pool->layout, index, zone),
        .hint_id = config->coordinate ? hint_id(pool, index) : 0,
        .has_full_name =
            config->discover && member_set_has(pool->membership.listed, pool->backends[index].name),
        .tls = pool->backend_tls,
        .tls_name = config->backend_tls.server_name,
        .login = pool->backend_login,
        .label = label,
        .share = index < pool->layout->count ? placement_share(pool->layout->placement, index) : 0,
        .effect_when_down = effect_when_down(pool),
    };
    backend_configure(pool->backends[index].backend, &settings);
    set_presence(pool, index);
    resolver_refresh(pool->backends[index].backend);
}

void topology_publish(struct topology *topology, struct generation *generation)
{
    ASSERT(generation->serial > topology->current_serial);
    resolver_use(&generation->config->nameservers);
    for (const struct pool *pool = generation->pools;
         pool < generation->pools + generation->config->pool_count; pool++) {
        for (size_t i = 0; i < pool->backend_count; i++)
            configure_backend(pool, i, generation->config->zone);
    }
    drained_flush_returning(generation, topology->current);
    missed_writes_pass_on(&topology->hints, topology->current, generation);
    watermarks_update(generation, !topology->current);

    pthread_mutex_lock(&topology->lock);
    struct generation *previous = topology->current;
    topology->current = generation;
    topology->current_serial = generation->serial;
    pthread_mutex_unlock(&topology->lock);

    for (size_t i = 0; i < generation->config->pool_count; i++) {
        if (!generation->pools[i].keeps_stand_ins)
            stand_in_review(&generation->pools[i]);
    }
    runtime_wake_routing_threads(topology->runtime);
    runtime_wake_monitors(topology->runtime);
    if (previous)
        generation_release(previous);
}

struct generation *topology_hold_current(struct topology *topology)
{
    pthread_mutex_lock(&topology->lock);
    struct generation *generation = topology->current;
    generation->references++;
    pthread_mutex_unlock(&topology->lock);
    return generation;
}

bool topology_older_have_drained(const struct topology *topology, const struct generation *generation)
{
    for (unsigned i = FIRST_ROUTING_THREAD; i < topology->runtime->thread_count; i++) {
        if (topology->oldest_serials[i] < generation->serial)
            return false;
    }
    return true;
}
