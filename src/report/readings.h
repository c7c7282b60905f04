/* How reports get the backends' background readings. See backend/stats_cache.h. From any thread. */
#pragma once

#include "topology/generation.h"

/* Has the pool's own backends polled. */
void readings_want(const struct pool *pool);

/* Whether one of those is about to have its first reading. That ends within FIRST_READING_WAIT. */
bool readings_are_awaited(const struct pool *pool);

/* Wants the readings of every pool, and blocks while they are awaited. Not for a thread with a loop. */
void readings_await_all(const struct generation *generation);

/* How often to ask readings_are_awaited. */
#define READINGS_CHECK_INTERVAL (2 * MILLISECOND)

enum reading_state { READING_NONE, READING_STALE, READING_FRESH };

/* Fills in the latest reading and its age, if there is one. That of a backend that is down is stale. */
enum reading_state reading_get(struct backend *backend, struct server_stats *stats, micros *age);
