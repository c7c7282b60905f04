#include "topology/warmups.h"

#include "base/assert.h"

/*
 * warmup_begin_move raises the count and then reads the clock. This reads the clock and then the count. So no
 * move can start once this has returned true.
 */
static bool is_finished(const struct warmup *warmup)
{
    return clock_now() > warmup->deadline && warmup->from->moves_running == 0;
}

bool warmup_begin_move(const struct warmup *warmup)
{
    warmup->from->moves_running++;
    if (clock_now() <= warmup->deadline)
        return true;
    warmup_end_move(warmup);
    return false;
}

void warmup_end_move(const struct warmup *warmup)
{
    size_t running = warmup->from->moves_running--;
    ASSERT(running > 0);
}

void warmups_inherit(struct warmups *warmups, const struct warmups *previous)
{
    for (const struct warmup *warmup = previous->at; warmup < previous->at + previous->count; warmup++) {
        if (!is_finished(warmup))
            warmups->at[warmups->count++] = (struct warmup){ layout_hold(warmup->from), warmup->deadline };
    }
}

static void drop(struct warmups *warmups, size_t index)
{
    layout_release(warmups->at[index].from);
    warmups->count--;
    memmove(warmups->at + index, warmups->at + index + 1, (warmups->count - index) * sizeof warmups->at[0]);
}

bool warmups_start(struct warmups *warmups, struct layout *from, micros length)
{
    micros now = clock_now(), deadline = now + length;
    for (struct warmup *warmup = warmups->at; warmup < warmups->at + warmups->count; warmup++) {
        /*
         * Moves trust the oldest warm-up first. One whose deadline has passed may have missed writes since,
         * so it is not extended: the new one goes to the end.
         */
        if (warmup->from == from && now <= warmup->deadline) {
            warmup->deadline = MAX(warmup->deadline, deadline);
            return true;
        }
    }
    bool has_room = warmups->count < WARMUPS_MAX;
    if (!has_room)
        drop(warmups, 0);
    warmups->at[warmups->count++] = (struct warmup){ layout_hold(from), deadline };
    return has_room;
}

/* Returns the index of the oldest warm-up from that layout, or the count. */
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
        bytes += from != present && find(warmups, from) == i ? from->bytes : 0;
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
        if (warmups->at[i].from->id == layout_id && clock_now() <= warmups->at[i].deadline)
            return true;
    }
    return false;
}

micros warmups_time_left(const struct warmups *warmups)
{
    micros now = clock_now(), left = 0;
    for (size_t i = 0; i < warmups->count; i++)
        left = MAX(left, warmups->at[i].deadline - now);
    return left;
}
