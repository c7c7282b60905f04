/*
 * Fan-out and fan-in: counts operations that run side by side on one thread, and calls a function when the
 * last has ended. An operation may end before the call that starts it returns, so the starter counts as one
 * more, from fanout_open to fanout_close. link/subrequest.h does the counting for subrequests.
 */
#pragma once

#include <stddef.h>

#include "base/assert.h"

/* Lives inside the struct of whoever waits. `on_done` may free that struct, or open the fan-out again. */
struct fanout {
    size_t pending;
    void (*on_done)(struct fanout *fanout);
};

static inline void fanout_open(struct fanout *fanout, void (*on_done)(struct fanout *fanout))
{
    *fanout = (struct fanout){ .pending = 1, .on_done = on_done };
}

static inline void fanout_add(struct fanout *fanout)
{
    ASSERT(fanout->pending > 0);
    fanout->pending++;
}

/* Call it once for each fanout_add. */
static inline void fanout_end_one(struct fanout *fanout)
{
    ASSERT(fanout->pending > 0);
    if (--fanout->pending == 0)
        fanout->on_done(fanout);
}

/* Call it once every operation has been started. It calls `on_done` if they have all ended already. */
static inline void fanout_close(struct fanout *fanout)
{
    fanout_end_one(fanout);
}
