#include "daemon/resize_log.h"

#include "base/utc.h"

static void log_phase(const struct pool *pool, const struct pool *previous)
{
    const struct resize_times *times = &pool->resize.times;
    const char *name = pool->config->name;
    if (pool->resize.phase == RESIZE_WAITING)
        log_info("pool %s: the resize is waiting; keys stay where they are until %s", name,
                 utc_spell(times->moving).text);
    else if (pool->resize.phase == RESIZE_MOVING)
        log_info("pool %s: the resize is moving until %s; keys that change owners %s", name,
                 utc_spell(times->closing).text,
                 pool->config->warmup ? "are fetched from the previous one"
                                      : "miss until they are stored again");
    else if (pool->resize.phase == RESIZE_CLOSING)
        log_info("pool %s: the resize is closing until %s; writes still delete at the previous owners", name,
                 utc_spell(times->done).text);
    else if (previous && resize_is_under_way(&previous->resize))
        log_info("pool %s: the resize is done", name);
    else if (previous && previous->layout != pool->layout && !pool->resize.is_discovered)
        log_info("pool %s: the resize in the file has been done since %s", name, utc_spell(times->done).text);
}

static void warn_of_unfinished_sweep(const struct pool *pool, const struct pool *previous)
{
    const char *name = pool->config->name;
    if (!pool_unswept_resize(previous))
        return;
    if (previous->resize.phase == RESIZE_WAITING)
        log_warn(
            "pool %s: the resize has begun before the sweep has emptied the added backends; what they still "
            "hold may be served",
            name);
    else if (previous->resize.phase == RESIZE_MOVING && pool->config->warmup)
        log_warn(
            "pool %s: the time for moving has run out before the sweep is done; keys that have not moved are "
            "deleted",
            name);
}

/* A proxy that has missed the others' resize is only catching up. */
static void warn_if_unscheduled(const struct pool *pool, const struct pool *previous)
{
    const char *name = pool->config->name;
    uint64_t before = previous->layout->fingerprint;
    if (previous->layout->count == 0 || previous->config == pool->config)
        return;
    if (before == pool->layout->fingerprint || before == pool->resize.from_fingerprint ||
        previous->standing->value == STANDING_MISSED)
        return;
    if (resize_is_under_way(&pool->resize))
        log_warn("pool %s: resize.from is not the layout that was running, so keys have changed owners "
                 "without a schedule",
                 name);
    else if (pool->config->coordinate)
        log_warn("pool %s: keys have changed owners without a schedule, so other proxies can serve old "
                 "values; resize with chashd plan --in",
                 name);
}

static void log_pool(const struct pool *pool, const struct pool *previous)
{
    bool goes_on = previous && resize_is_same(&previous->resize, &pool->resize);
    if (goes_on && previous->resize.phase == pool->resize.phase)
        return;
    if (goes_on)
        warn_of_unfinished_sweep(pool, previous);
    else if (previous && previous->resize.phase == RESIZE_WAITING)
        log_info("pool %s: the resize at %s is %s", pool->config->name,
                 utc_spell(previous->resize.times.moving).text,
                 pool->resize.is_discovered ? "replaced" : "cancelled");
    if (!goes_on && previous)
        warn_if_unscheduled(pool, previous);
    if (pool->resize.phase)
        log_phase(pool, previous);
}

void resize_log_phases(const struct generation *before, const struct generation *after)
{
    for (const struct pool *pool = after->pools; pool < after->pools + after->config->pool_count; pool++)
        log_pool(pool, before ? generation_find_pool(before, pool->config->name) : NULL);
}
