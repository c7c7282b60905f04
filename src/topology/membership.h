/*
 * Who the members of a pool with `discover` are, and who they are about to be. It takes the place of the
 * file's `backends` and `resize`. monitor/discovery/ keeps the latest, and each generation has a copy.
 */
#pragma once

#include "config/member_set.h"
#include "config/resize_times.h"
#include "protocol/hint_records.h"

enum {
    ALTERNATES_MAX = 5,
    DISCOVERY_WAIT_INTERVALS = 6, /* from a change in DNS to its resize, so that every proxy has seen it */
};

/* Which members the pool has, and from when. Proxies with `coordinate` share one, through its notice. */
struct schedule {
    struct member_set *from; /* NULL if no resize leads to `to` */
    struct member_set *to;
    struct resize_times times; /* only with `from` */
    bool has_begun;            /* by another proxy's word, whatever this clock says */
    time_t rank;               /* see notice_rank; with `from`, while it waits */
};

/* Start it as { 0 }. It holds its sets. */
struct membership {
    uint64_t version;          /* rises with each change */
    struct member_set *listed; /* by the last usable answer; NULL before the first */
    struct schedule schedule;  /* its `to` is NULL until the pool has started */

    /* Members by which other proxies may be placing keys. A write also deletes at its owners among these. */
    size_t alternate_count;
    struct member_set *alternates[ALTERNATES_MAX];
};

/* Both hold the sets again. */
struct schedule schedule_copy(const struct schedule *schedule);
struct membership membership_copy(const struct membership *membership);

/* Both leave it as { 0 }. */
void schedule_destroy(struct schedule *schedule);
void membership_destroy(struct membership *membership);

/* `now` is a Unix time. */
enum resize_phase schedule_phase(const struct schedule *schedule, time_t now);

/* Whether they have the same members and times. */
bool schedule_is_same(const struct schedule *a, const struct schedule *b);

/* How long a resize waits, in whole seconds. */
static inline time_t discovery_wait_seconds(const struct discover_config *discover)
{
    return (DISCOVERY_WAIT_INTERVALS * discover->interval + SECOND - 1) / SECOND;
}

/*
 * Of two schedules, every proxy takes the one with the higher rank. That is the time when it was made or, for
 * a resize that has begun, the time when it is done. So a later change replaces a resize that is waiting, and
 * nothing that was decided before a resize is done replaces one that has begun.
 */
static inline time_t notice_rank(const struct notice *notice, const struct discover_config *discover)
{
    return notice->has_begun ? notice->done : notice->at - discovery_wait_seconds(discover);
}

/* Whether both look the same name up. Accepts NULL, which is like no other. */
bool discover_is_same_source(const struct discover_config *a, const struct discover_config *b);
