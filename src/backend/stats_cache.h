/*
 * The latest reading of one backend's own `stats`, and whether anybody wants the next. Reports ask for it
 * from any thread, and the backend's monitor keeps it fresh for a while after that.
 */
#pragma once

#include "base/clock.h"
#include "stats/server_stats.h"

#define READING_AGE_MAX (10 * SECOND)

/* Longer than the five minutes between the visits of a slow scraper. */
#define POLLING_TIME (6 * MINUTE)

/* How long reports wait for the first reading after polling has started. */
#define FIRST_READING_WAIT (200 * MILLISECOND)

struct stats_cache {
    pthread_mutex_t lock;
    micros wanted_until;  /* 0 while it is not polled */
    micros awaited_until; /* 0 once the first try has ended */
    micros read_at;
    struct server_stats *stats; /* NULL before the first reading */
};

void stats_cache_init(struct stats_cache *cache);
void stats_cache_destroy(struct stats_cache *cache);

/* Asks for readings during the next POLLING_TIME. Returns true if the monitor must be woken to start them. */
bool stats_cache_want(struct stats_cache *cache, micros now);

/* For the monitor. After false, the next stats_cache_want returns true. */
bool stats_cache_keep_polling(struct stats_cache *cache, micros now);

/* Ends a try. `stats` is NULL if it gave no reading, and the last one then stays. */
void stats_cache_store(struct stats_cache *cache, const struct server_stats *stats, micros read_at);

/* Whether a report should wait for its first reading. */
bool stats_cache_is_awaited(struct stats_cache *cache, micros now);

/* Copies the latest reading, however old. Returns false if there has been none. */
bool stats_cache_get(struct stats_cache *cache, struct server_stats *stats, micros *read_at);
