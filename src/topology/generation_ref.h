/*
 * How a worker passes from one generation to the next. It keeps a view of each generation that its requests
 * still use, and lets them go in order. Only the worker's own thread calls these.
 */
#pragma once

#include "runtime/runtime.h"

/*
 * Adopts the current generation, drops the views that no one uses, and wakes what waited for older ones to
 * end.
 */
void view_catch_up(struct runtime_thread *thread);

/*
 * Returns the view for new requests. It looks for a newer generation each time, or a client could write
 * through a worker that has switched and then read through one that has not.
 */
static inline struct generation_ref *view_current(struct runtime_thread *thread)
{
    if (thread->current_serial != thread->runtime->current_serial)
        view_catch_up(thread);
    return thread->current;
}

static inline void view_enter(struct generation_ref *ref)
{
    ref->users++;
}

/* The view stays usable until the end of this turn. */
static inline void view_leave(struct runtime_thread *thread, struct generation_ref *ref)
{
    if (--ref->users == 0 && ref != thread->current)
        loop_post(thread->loop, thread->wakeup);
}

/* Runs the task, now or later but in order, once no worker has requests of an older generation. */
void view_when_sole(struct generation_ref *ref, struct task *task);

/* Drops every view, once the worker has stopped. */
void view_drop_all(struct runtime_thread *thread);
