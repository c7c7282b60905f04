#include "topology/resize.h"

#include "base/utc.h"

micros resize_time_left(const struct resize *resize)
{
    const time_t ends[RESIZE_DONE + 1] = { [RESIZE_WAITING] = resize->times.moving,
                                           [RESIZE_MOVING] = resize->times.closing,
                                           [RESIZE_CLOSING] = resize->times.done };
    return MAX(ends[resize->phase] * SECOND - clock_wall(), 0);
}

bool resize_is_behind_clock(const struct resize *resize)
{
    return resize_is_under_way(resize) && resize_phase_now(resize->times) > resize->phase;
}

bool resize_is_same(const struct resize *a, const struct resize *b)
{
    if (!a->phase || !b->phase || a->times.moving != b->times.moving || a->times.closing != b->times.closing)
        return false;
    return layout_is_alike(a->to, b->to) && (!a->from || !b->from || layout_is_alike(a->from, b->from));
}

/*
 * The other proxies go on by their own files, and this one would then be more than a phase apart from them.
 */
bool resize_may_follow(const struct resize *running, const struct resize *next, struct error *error)
{
    if (!resize_is_under_way(running) || resize_is_same(running, next))
        return true;
    enum resize_phase phase = MAX(running->phase, resize_phase_now(running->times));
    return phase == RESIZE_WAITING || FAIL(error,
                                           "its resize has begun, so resize, warmup, the backends and the "
                                           "placement cannot change until %s",
                                           utc_spell(running->times.done).text);
}

bool resize_adds(const struct resize *resize, const struct backend *backend)
{
    return resize->phase == RESIZE_WAITING && !layout_lists(resize->from, backend) &&
           layout_lists(resize->to, backend);
}

/* Clocks may differ by as much as the closing phase lasts. */
bool resize_may_be_taking(const struct resize *resize, struct slice key, struct backend *owner)
{
    return resize->phase == RESIZE_WAITING && resize_time_left(resize) <= RESIZE_CLOSING_SECONDS * SECOND &&
           !layout_has_owner(resize->to, key, owner);
}

struct resize resize_copy(const struct resize *resize)
{
    if (resize->from)
        layout_hold(resize->from);
    if (resize->to)
        layout_hold(resize->to);
    return *resize;
}

void resize_destroy(struct resize *resize)
{
    layout_release(resize->from);
    layout_release(resize->to);
}
