/*
 * A scheduled resize as one generation has it. Each phase is safe beside its neighbours, so proxies need not
 * change at the same moment:
 *
 *   phase     the pool's layout   and
 *   waiting   from                a write also deletes at the next owners; see route/next_owners.c
 *   moving    to                  a warm-up from the old layout, which only deletes if `warmup` is off
 *   closing   to                  that warm-up, which now only deletes
 *   done      to                  nothing, once a sweep has ended
 *
 * A new phase is a new generation.
 */
#pragma once

#include "config/resize_times.h"
#include "topology/layout.h"

/* Start it as { 0 }, which is for a pool that has none. */
struct resize {
    enum resize_phase phase;
    struct resize_times times;
    struct layout *from, *to; /* held; `from` is NULL once it is done */
    uint64_t from_fingerprint;
    bool is_discovered;
    micros began; /* when this process entered the phase */
};

/* Of the layout that it leaves. It lasts as long as the configuration. */
static inline struct description resize_config_description(const struct resize_config *resize)
{
    return (struct description){ resize->placement, resize->members.at, resize->members.count,
                                 resize->copies };
}

static inline bool resize_is_under_way(const struct resize *resize)
{
    return resize->phase != RESIZE_NONE && resize->phase != RESIZE_DONE;
}

/* The layout by which keys are read in its phase. */
static inline struct layout *resize_layout(const struct resize *resize)
{
    return resize->phase == RESIZE_WAITING ? resize->from : resize->to;
}

/* The time until its phase ends by the clock, or 0. */
micros resize_time_left(const struct resize *resize);

/* Whether the clock has passed the end of its phase. */
bool resize_is_behind_clock(const struct resize *resize);

/* Whether they are one resize, in any of its phases. */
bool resize_is_same(const struct resize *a, const struct resize *b);

/* Whether a pool that has `running` may change to `next`. If not, `error` says until when. */
bool resize_may_follow(const struct resize *running, const struct resize *next, struct error *error);

/* Whether the backend is one that a waiting resize adds. */
bool resize_adds(const struct resize *resize, const struct backend *backend);

/*
 * The same, and a sweep is to empty it. In a discovered resize none is, since a backend that is new to this
 * proxy may be serving others.
 */
static inline bool resize_empties(const struct resize *resize, const struct backend *backend)
{
    return !resize->is_discovered && resize_adds(resize, backend);
}

/*
 * Whether a proxy whose clock is ahead may already be taking the key from this owner. That proxy deletes it
 * there before a write, and not after, so a fill in between would leave an old value.
 */
bool resize_may_be_taking(const struct resize *resize, struct slice key, struct backend *owner);

/* Holds the layouts again. */
struct resize resize_copy(const struct resize *resize);

void resize_destroy(struct resize *resize);
