#include "report/readings.h"

#include <unistd.h>

#include "base/keymap.h"
#include "report/pool_health.h"

static bool add_new_servers(struct servers *servers, struct keymap *seen, const struct pool *pool)
{
    for (size_t i = 0; i < pool->backend_count; i++) {
        struct backend *backend = pool->backends[i].backend;
        uint64_t server = backend_server_hash(backend);
        struct keymap_entry *entry = keymap_add(seen, SLICE_OF_OBJECT(server));
        if (!entry)
            return false;
        if (!entry->number) {
            servers->at[servers->count++] = backend;
            entry->number = servers->count;
        } else if (!backend_is_up(servers->at[entry->number - 1]) && backend_is_up(backend)) {
            servers->at[entry->number - 1] = backend; /* as when only one pool has the right password */
        }
    }
    return true;
}

bool servers_find(const struct generation *generation, const struct pool *pool, struct servers *servers)
{
    struct target_pools targets;
    target_pools_find(generation, pool, &targets);
    size_t most = pool->backend_count;
    for (size_t i = 0; i < targets.count; i++)
        most += targets.at[i]->backend_count;
    *servers = (struct servers){ .at = calloc(most + 1, sizeof(struct backend *)) };

    struct keymap seen;
    keymap_init(&seen);
    bool is_whole = servers->at && add_new_servers(servers, &seen, pool);
    for (size_t i = 0; is_whole && i < targets.count; i++)
        is_whole = add_new_servers(servers, &seen, targets.at[i]);
    keymap_clear(&seen);
    return is_whole;
}

void readings_want(const struct pool *pool)
{
    micros now = clock_now();
    bool must_wake = false;
    for (size_t i = 0; i < pool->backend_count; i++)
        must_wake |= stats_cache_want(&pool->backends[i].backend->stats_cache, now);
    if (must_wake)
        runtime_wake_monitors(pool->backends[0].backend->runtime);
}

/* The last backend is read last, so the search starts there. */
bool readings_are_awaited(const struct pool *pool)
{
    micros now = clock_now();
    for (size_t i = pool->backend_count; i-- > 0;) {
        struct backend *backend = pool->backends[i].backend;
        if (backend_is_up(backend) && stats_cache_is_awaited(&backend->stats_cache, now))
            return true;
    }
    return false;
}

void readings_await_all(const struct generation *generation)
{
    for (size_t i = 0; i < generation->config->pool_count; i++)
        readings_want(&generation->pools[i]);
    for (size_t i = 0; i < generation->config->pool_count; i++) {
        while (readings_are_awaited(&generation->pools[i]))
            usleep(READINGS_CHECK_INTERVAL);
    }
}

enum reading_state reading_get(struct backend *backend, struct server_stats *stats, micros *age)
{
    micros read_at;
    if (!stats_cache_get(&backend->stats_cache, stats, &read_at))
        return READING_NONE;
    *age = clock_now() - read_at;
    return *age <= READING_AGE_MAX && backend_is_up(backend) ? READING_FRESH : READING_STALE;
}
