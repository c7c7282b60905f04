#include "topology/pool_warmups.h"

/* A phase never goes back, whatever the clock does. Returns whether the pool enters a new one. */
static bool settle_phase(struct pool *pool, const struct pool *previous)
{
    struct resize *resize = &pool->resize;
    if (!resize->phase)
        return false;
    bool goes_on = previous && resize_is_same(&previous->resize, resize);
    bool is_new = !goes_on || resize->phase > previous->resize.phase;
    resize->phase = is_new ? resize->phase : previous->resize.phase;
    resize->began = is_new ? clock_now() : previous->resize.began;
    layout_release(pool->layout);
    pool->layout = layout_hold(resize_layout(resize));
    return is_new;
}

static bool has_owners(const struct layout *layout)
{
    return layout->count && placement_rules_of(layout->placement)->kind != PLACEMENT_RANDOM;
}

static void warn_of_dropped(struct pool *pool, bool fits_count, bool fits_memory)
{
    const char *name = pool->config->name;
    if (!fits_count)
        log_warn("pool %s: more than %d resizes are warming up at once; keys left from the oldest will miss",
                 name, WARMUPS_MAX);
    if (!fits_memory)
        log_warn("pool %s: the resizes that are warming up need more than %d MB; keys left from the oldest "
                 "will miss",
                 name, (int)(WARMUPS_BYTES_MAX / MB));
    if (!fits_count || !fits_memory)
        pool->awaits_older = true; /* moves from a dropped layout may still be running */
}

/* For a change of layout that no schedule covers. */
static void start_warmup(struct pool *pool, struct layout *from)
{
    struct pool_config settings = *pool->config;
    settings.warmup = pool_warmup_time(pool);
    bool fits_count = !(settings.warmup || settings.sweep) ||
                      warmups_start(&pool->warmups, from, &settings, &pool->state->sweep);
    warn_of_dropped(pool, fits_count, warmups_fit_memory(&pool->warmups, from, pool->layout));
}

void pool_take_over(struct pool *pool, const struct pool *previous)
{
    struct resize *resize = &pool->resize;
    bool enters_phase = settle_phase(pool, previous);
    bool was_at_start = previous && resize->from && layout_is_alike(previous->layout, resize->from);
    /* With `random` or with no members, no key has a place to be moved from or to. */
    if (previous && has_owners(pool->layout) && has_owners(previous->layout)) {
        warmups_inherit(&pool->warmups, &previous->warmups, pool->config);
        if (pool->layout != previous->layout && !was_at_start)
            start_warmup(pool, previous->layout);
    }
    if (resize->phase == RESIZE_DONE || pool->has_new_schedule)
        warmups_end_schedule(&pool->warmups);
    /* A proxy that gets the file only when all is done has nothing to move, but may have keys to sweep. */
    bool needs_warmup =
        resize->phase == RESIZE_DONE ? was_at_start && pool->config->sweep : resize->phase > RESIZE_WAITING;
    if ((enters_phase || pool->has_new_schedule) && needs_warmup && resize->from != resize->to)
        warn_of_dropped(pool, warmups_schedule(&pool->warmups, resize, pool->config, &pool->state->sweep),
                        true);
    if (resize->phase == RESIZE_DONE) {
        layout_release(resize->from);
        resize->from = NULL;
    }
}
