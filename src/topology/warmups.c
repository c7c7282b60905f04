#include "topology/warmups.h"

#include "base/assert.h"

static bool sweep_is_pending(const struct warmup *warmup)
{
    return warmup->awaits_sweep && warmup->resized_at > warmup->sweep_state->ended;
}

static bool is_on_schedule(const struct warmup *warmup)
{
    return warmup->schedule == RESIZE_MOVING || warmup->schedule == RESIZE_CLOSING;
}

enum warmup_phase warmup_phase_at(const struct warmup *warmup, micros now)
{
    if (is_on_schedule(warmup))
        return warmup->deadline ? WARMUP_MOVING : WARMUP_DELETING;
    if (warmup_is_swept(warmup))
        return WARMUP_OVER;
    if (now <= warmup->deadline)
        return WARMUP_MOVING;
    return sweep_is_pending(warmup) ? WARMUP_DELETING : WARMUP_OVER;
}

/*
 * warmup_begin_move raises the count and then reads the phase. This reads the phase and then the count. So no
 * move can start once this has returned true.
 */
static bool is_finished(const struct warmup *warmup)
{
    return warmup_phase(warmup) == WARMUP_OVER && warmup->from->moves_running == 0;
}

enum warmup_phase warmup_begin_move(const struct warmup *warmup)
{
    warmup->from->moves_running++;
    enum warmup_phase phase = warmup_phase(warmup);
    if (phase == WARMUP_OVER)
        warmup_end_move(warmup);
    return phase;
}

void warmup_end_move(const struct warmup *warmup)
{
    size_t running = warmup->from->moves_running--;
    ASSERT(running > 0);
}

void warmups_inherit(struct warmups *warmups, const struct warmups *previous,
                     const struct pool_config *settings)
{
    for (const struct warmup *warmup = previous->at; warmup < previous->at + previous->count; warmup++) {
        if (is_finished(warmup))
            continue;
        struct warmup *copy = &warmups->at[warmups->count++];
        *copy = *warmup;
        copy->awaits_sweep = settings->sweep && warmup_phase(warmup) != WARMUP_OVER;
        layout_hold(copy->from);
    }
}

static void drop(struct warmups *warmups, size_t index)
{
    layout_release(warmups->at[index].from);
    warmups->count--;
    memmove(warmups->at + index, warmups->at + index + 1, (warmups->count - index) * sizeof warmups->at[0]);
}

static bool append(struct warmups *warmups, struct warmup warmup)
{
    bool has_room = warmups->count < WARMUPS_MAX;
    if (!has_room)
        drop(warmups, 0);
    layout_hold(warmup.from);
    warmups->at[warmups->count++] = warmup;
    return has_room;
}

/*
 * Moves trust the oldest warm-up first. One that has stopped moving may have missed writes since, so it is
 * not extended: the new one takes its place, at the end.
 */
bool warmups_start(struct warmups *warmups, struct layout *from, const struct pool_config *settings,
                   const struct sweep_state *sweep_state)
{
    micros now = clock_now();
    struct warmup started = {
        from, settings->warmup ? now + settings->warmup : 0, now, sweep_state, settings->sweep, RESIZE_NONE
    };
    for (size_t i = warmups->count; i-- > 0;) {
        struct warmup *warmup = &warmups->at[i];
        if (warmup->from == from && warmup_phase(warmup) == WARMUP_MOVING) {
            started.deadline = MAX(warmup->deadline, started.deadline);
            *warmup = started;
            return true;
        }
        if (warmup->from == from)
            drop(warmups, i);
    }
    return append(warmups, started);
}

/*
 * Each phase is swept anew, since proxies that were a phase behind may have stored keys behind the last
 * sweep.
 */
bool warmups_schedule(struct warmups *warmups, const struct resize *resize,
                      const struct pool_config *settings, const struct sweep_state *sweep_state)
{
    for (size_t i = warmups->count; i-- > 0;) {
        if (layout_is_alike(warmups->at[i].from, resize->from))
            drop(warmups, i);
    }
    micros now = clock_now();
    bool moves = resize->phase == RESIZE_MOVING && settings->warmup;
    return append(warmups, (struct warmup){ resize->from, moves ? now + resize_time_left(resize) : 0, now,
                                            sweep_state, settings->sweep, resize->phase });
}

void warmups_end_schedule(struct warmups *warmups)
{
    for (struct warmup *warmup = warmups->at; warmup < warmups->at + warmups->count; warmup++) {
        if (!is_on_schedule(warmup))
            continue;
        warmup->schedule = RESIZE_DONE;
        warmup->deadline = 0;
    }
}

/* Returns the index of the warm-up from that layout, or the count. */
static size_t find(const struct warmups *warmups, const struct layout *from)
{
    size_t index = 0;
    while (index < warmups->count && warmups->at[index].from != from)
        index++;
    return index;
}

static size_t bytes_held(const struct warmups *warmups, const struct layout *present)
{
    size_t bytes = 0;
    for (size_t i = 0; i < warmups->count; i++) {
        const struct layout *from = warmups->at[i].from;
        bytes += from != present ? from->bytes : 0;
    }
    return bytes;
}

bool warmups_fit_memory(struct warmups *warmups, const struct layout *previous, const struct layout *present)
{
    size_t count = warmups->count;
    if (previous == present || find(warmups, previous) == count)
        return true; /* they hold nothing that they did not hold before */
    for (size_t i = 0; i < warmups->count && bytes_held(warmups, present) > WARMUPS_BYTES_MAX;) {
        if (warmups->at[i].from == previous || warmups->at[i].from == present)
            i++;
        else
            drop(warmups, i);
    }
    return warmups->count == count;
}

void warmups_destroy(struct warmups *warmups)
{
    while (warmups->count)
        layout_release(warmups->at[--warmups->count].from);
}

bool warmups_any_finished(const struct warmups *warmups)
{
    for (size_t i = 0; i < warmups->count; i++) {
        if (is_finished(&warmups->at[i]))
            return true;
    }
    return false;
}

bool warmups_are_moving_from(const struct warmups *warmups, uint64_t layout_id)
{
    for (size_t i = 0; i < warmups->count; i++) {
        if (warmups->at[i].from->id == layout_id && warmup_phase(&warmups->at[i]) == WARMUP_MOVING)
            return true;
    }
    return false;
}

bool warmups_cover(const struct warmups *warmups, uint64_t layout_id)
{
    for (const struct warmup *warmup = warmups->at; warmup < warmups->at + warmups->count; warmup++) {
        if (warmup->from->id == layout_id)
            return warmup_phase(warmup) != WARMUP_OVER || warmup_is_swept(warmup);
    }
    return false;
}

micros warmups_unswept_resize(const struct warmups *warmups)
{
    micros latest = 0;
    for (size_t i = 0; i < warmups->count; i++) {
        if (sweep_is_pending(&warmups->at[i]))
            latest = MAX(latest, warmups->at[i].resized_at);
    }
    return latest;
}

micros warmups_time_left(const struct warmups *warmups)
{
    micros now = clock_now(), left = 0;
    for (size_t i = 0; i < warmups->count; i++) {
        if (!warmup_is_swept(&warmups->at[i]) || is_on_schedule(&warmups->at[i]))
            left = MAX(left, warmups->at[i].deadline - now);
    }
    return left;
}
