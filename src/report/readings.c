#include "report/readings.h"

#include <unistd.h>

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
