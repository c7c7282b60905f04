/*
 * The warm-ups that are under way in a pool. Each is a layout from before a resize, and a deadline. Until
 * then, a key that is used is first moved from its owners in that layout; route/warmup.c does the moving.
 */
#pragma once

#include "topology/layout.h"

/* Of one pool. The bytes are those of the layouts that only its warm-ups need. */
enum { WARMUPS_MAX = 32, WARMUPS_BYTES_MAX = 128 * MB };

struct warmup {
    struct layout *from;
    micros deadline;
};

/* Start it as { 0 }. It is immutable once its generation is published. */
struct warmups {
    size_t count;
    struct warmup at[WARMUPS_MAX]; /* the oldest first */
};

/* Copies those of `previous` that have not finished. */
void warmups_inherit(struct warmups *warmups, const struct warmups *previous);

/*
 * Starts a warm-up, or extends the one from that layout. Returns false if the oldest had to end to make room.
 */
bool warmups_start(struct warmups *warmups, struct layout *from, micros length);

/*
 * After a resize from `previous` to `present`, ends the oldest warm-ups until the rest fit WARMUPS_BYTES_MAX.
 * The one from `previous` stays, whatever its size. Returns false if any had to end.
 */
bool warmups_fit_memory(struct warmups *warmups, const struct layout *previous, const struct layout *present);

void warmups_destroy(struct warmups *warmups);

/* Whether any is past its deadline, with no move still running. */
bool warmups_any_finished(const struct warmups *warmups);

/* Whether one from the layout with that id has yet to reach its deadline. */
bool warmups_are_moving_from(const struct warmups *warmups, uint64_t layout_id);

/* The time until the last deadline, or 0. */
micros warmups_time_left(const struct warmups *warmups);

/*
 * Counts a move that takes a key from the warm-up's layout, so that the warm-up cannot finish under it.
 * Returns false, and counts nothing, if the deadline has passed. From any thread.
 */
bool warmup_begin_move(const struct warmup *warmup);
void warmup_end_move(const struct warmup *warmup);
