/*
 * When the phases of a scheduled resize begin and end. Every proxy works that out from its file and its
 * clock.
 */
#pragma once

#include "config/config.h"

enum resize_phase { RESIZE_NONE, RESIZE_WAITING, RESIZE_MOVING, RESIZE_CLOSING, RESIZE_DONE };

/*
 * Closing keeps the proxies that still move keys apart from those that are done. So it is also by how much
 * their clocks may differ.
 */
enum { RESIZE_CLOSING_SECONDS = 60 };

/* Unix times. */
struct resize_times {
    time_t moving, closing, done;
};

static inline struct resize_times resize_times_from(const struct pool_config *pool, time_t at)
{
    time_t closing = at + (pool->warmup ? (pool->warmup + SECOND - 1) / SECOND : RESIZE_CLOSING_SECONDS);
    return (struct resize_times){ at, closing, closing + RESIZE_CLOSING_SECONDS };
}

/* For a pool that has a `resize`. */
static inline struct resize_times resize_times_of(const struct pool_config *pool)
{
    return resize_times_from(pool, pool->resize->at);
}

static inline enum resize_phase resize_phase_at(struct resize_times times, time_t now)
{
    if (now < times.closing)
        return now < times.moving ? RESIZE_WAITING : RESIZE_MOVING;
    return now < times.done ? RESIZE_CLOSING : RESIZE_DONE;
}

/* By this host's clock. */
static inline enum resize_phase resize_phase_now(struct resize_times times)
{
    return resize_phase_at(times, clock_wall() / SECOND);
}

static inline const char *resize_phase_name(enum resize_phase phase)
{
    static const char *const NAMES[] = { "none", "waiting", "moving", "closing", "done" };
    return NAMES[phase];
}
