/*
 * The warm-ups that are under way in a pool. Each is a layout from before a resize, and a deadline. Until
 * then, a key that is used is first moved from its owners in that layout; route/warmup.c does the moving.
 *
 * With `sweep`, a warm-up ends when the sweep does, before its deadline or after. Past the deadline, a write
 * deletes its key from those owners, so whatever the sweep has yet to reach there is never an old value, and
 * the resize can be undone at any moment. A resize with `warmup: off` is a warm-up that starts in that phase.
 *
 * A scheduled resize has a warm-up too, but that follows the resize's phase, and no sweep ends it early.
 */
#pragma once

#include "topology/resize.h"
#include "topology/sweep_state.h"

/* Of one pool. The bytes are those of the layouts that only its warm-ups need. */
enum { WARMUPS_MAX = 32, WARMUPS_BYTES_MAX = 128 * MB };

struct warmup {
    struct layout *from;
    micros deadline;                       /* 0 if it moves nothing */
    micros resized_at;                     /* when the pool last left that layout */
    const struct sweep_state *sweep_state; /* the pool's */
    bool awaits_sweep;
    enum resize_phase schedule; /* RESIZE_NONE if a reload began it */
};

enum warmup_phase { WARMUP_MOVING, WARMUP_DELETING, WARMUP_OVER };

/* It only ever goes forward. From any thread. */
enum warmup_phase warmup_phase_at(const struct warmup *warmup, micros now);

static inline enum warmup_phase warmup_phase(const struct warmup *warmup)
{
    return warmup_phase_at(warmup, clock_now());
}

/* Whether a sweep has left none of the layout's keys on a backend that has lost them. */
static inline bool warmup_is_swept(const struct warmup *warmup)
{
    return warmup->resized_at <= warmup->sweep_state->completed;
}

/* Start it as { 0 }. It is immutable once its generation is published. */
struct warmups {
    size_t count;
    struct warmup at[WARMUPS_MAX]; /* the oldest first */
};

/* Copies those of `previous` that have not finished. `settings` are those of the pool that gets them. */
void warmups_inherit(struct warmups *warmups, const struct warmups *previous,
                     const struct pool_config *settings);

/*
 * Starts a warm-up, or extends the one from that layout. Returns false if the oldest had to end to make room.
 */
bool warmups_start(struct warmups *warmups, struct layout *from, const struct pool_config *settings,
                   const struct sweep_state *sweep_state);

/*
 * Starts the warm-up for the phase that a scheduled resize has entered, in place of that for the phase
 * before. Returns as warmups_start does.
 */
bool warmups_schedule(struct warmups *warmups, const struct resize *resize,
                      const struct pool_config *settings, const struct sweep_state *sweep_state);

/* For a scheduled resize that is done. Its warm-up now waits only for its sweep. */
void warmups_end_schedule(struct warmups *warmups);

/*
 * After a resize from `previous` to `present`, ends the oldest warm-ups until the rest fit WARMUPS_BYTES_MAX.
 * The one from `previous` stays, whatever its size. Returns false if any had to end.
 */
bool warmups_fit_memory(struct warmups *warmups, const struct layout *previous, const struct layout *present);

void warmups_destroy(struct warmups *warmups);

/* Whether any is over, with no move still running. */
bool warmups_any_finished(const struct warmups *warmups);

/* Whether one from the layout with that id is still moving keys. */
bool warmups_are_moving_from(const struct warmups *warmups, uint64_t layout_id);

/* Whether one from that layout is keeping old values off its backends, or has been swept. */
bool warmups_cover(const struct warmups *warmups, uint64_t layout_id);

/* The time of the latest resize whose sweep has yet to end, or 0. */
micros warmups_unswept_resize(const struct warmups *warmups);

/* The time until the last one stops moving keys, or 0. */
micros warmups_time_left(const struct warmups *warmups);

/*
 * Counts a move that takes a key from the warm-up's layout, so that the warm-up cannot finish under it.
 * Returns its phase, and counts nothing if that is WARMUP_OVER. From any thread.
 */
enum warmup_phase warmup_begin_move(const struct warmup *warmup);
void warmup_end_move(const struct warmup *warmup);
