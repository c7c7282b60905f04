#include "backend/stats_cache.h"

#include <stdlib.h>

void stats_cache_init(struct stats_cache *cache)
{
    *cache = (struct stats_cache){ 0 };
    pthread_mutex_init(&cache->lock, NULL);
}

void stats_cache_destroy(struct stats_cache *cache)
{
    pthread_mutex_destroy(&cache->lock);
    free(cache->stats);
}

bool stats_cache_want(struct stats_cache *cache, micros now)
{
    pthread_mutex_lock(&cache->lock);
    bool starts = !cache->wanted_until;
    cache->wanted_until = now + POLLING_TIME;
    if (starts)
        cache->awaited_until = now + FIRST_READING_WAIT;
    pthread_mutex_unlock(&cache->lock);
    return starts;
}

bool stats_cache_keep_polling(struct stats_cache *cache, micros now)
{
    pthread_mutex_lock(&cache->lock);
    bool is_wanted = now < cache->wanted_until;
    if (!is_wanted)
        cache->wanted_until = 0;
    pthread_mutex_unlock(&cache->lock);
    return is_wanted;
}

void stats_cache_store(struct stats_cache *cache, const struct server_stats *stats, micros read_at)
{
    pthread_mutex_lock(&cache->lock);
    cache->awaited_until = 0;
    if (stats && !cache->stats)
        cache->stats = malloc(sizeof *stats);
    if (stats && cache->stats) {
        *cache->stats = *stats;
        cache->read_at = read_at;
    }
    pthread_mutex_unlock(&cache->lock);
}

bool stats_cache_is_awaited(struct stats_cache *cache, micros now)
{
    pthread_mutex_lock(&cache->lock);
    bool is_awaited = now < cache->awaited_until;
    pthread_mutex_unlock(&cache->lock);
    return is_awaited;
}

bool stats_cache_get(struct stats_cache *cache, struct server_stats *stats, micros *read_at)
{
    pthread_mutex_lock(&cache->lock);
    bool has_reading = cache->stats;
    if (has_reading) {
        *stats = *cache->stats;
        *read_at = cache->read_at;
    }
    pthread_mutex_unlock(&cache->lock);
    return has_reading;
}
