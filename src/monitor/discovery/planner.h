/*
 * Turns what DNS lists, and what other proxies have scheduled, into a pool's membership. It does no I/O and
 * reads no clock: `now` is the time of day.
 *
 * The pool wants the members that are listed, and those of its own that have been absent for less than
 * `forget_after`. It gets to them by one resize at a time. A change while that waits replaces it and starts
 * the wait again, and a change after it has begun is left for the next.
 *
 * Proxies see a change at different moments. One may begin a resize that another has just replaced, or start
 * with just the members that are listed. So the present answer, and recent answers and targets, are the
 * membership's alternates.
 */
#pragma once

#include "base/keymap.h"
#include "topology/membership.h"

/* An answer or a target that has been replaced. */
struct former_set {
    struct member_set *set; /* held */
    micros lasted, expires;
};

struct planner {
    const struct pool_config *settings; /* the caller keeps them up to date */
    struct membership membership;
    struct keymap absent_since; /* by name */
    micros listed_since, target_since;
    bool has_news; /* the answer has changed, and the schedule has yet to take that into account */
    size_t former_count;
    struct former_set formers[ALTERNATES_MAX - 1];
};

void planner_init(struct planner *planner, const struct pool_config *settings);
void planner_destroy(struct planner *planner);

/* For a new one, whose pool has a membership already. Absences count from now. */
void planner_resume(struct planner *planner, const struct membership *membership, micros now);

/* Notes a usable answer, and holds it. */
void planner_take_answer(struct planner *planner, struct member_set *listed, micros now);

/* Starts with the members that are listed. It must have had an answer, and not have started. */
void planner_start(struct planner *planner, micros now);

/*
 * Schedules a resize, or replaces or cancels one, if the answer calls for that. Call it only straight after
 * an answer, so that nothing changes while DNS is down. If memory runs out, the next call tries again.
 */
void planner_decide(struct planner *planner, micros now);

/* Takes another proxy's schedule, unless its own has a higher rank. Holds its sets. */
void planner_follow(struct planner *planner, const struct schedule *schedule, micros now);

/* Drops the alternates that no proxy can still be using. */
void planner_expire(struct planner *planner, micros now);
