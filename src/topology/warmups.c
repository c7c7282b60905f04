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
    if (!has_room) {
        layout_release(warmups->at[0].from);
        memmove(warmups->at, warmups->at + 1, --warmups->count * sizeof warmups->at[0]);
    }
    warmups->at[warmups->count++] = (struct warmup){ layout_hold(from), deadline };
    return has_room;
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

micros warmups_time_left(const struct warmups *warmups)
{
    micros now = clock_now(), left = 0;
    for (size_t i = 0; i < warmups->count; i++)
        left = MAX(left, warmups->at[i].deadline - now);
    return left;
}
