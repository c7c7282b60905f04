/*
 * One thread's event loop. An iteration of it runs the sockets and timers that are ready, then the tasks that
 * they deferred. Connections write from such a task, so all that an iteration produced leaves in one system
 * call.
 */
#pragma once

#include <event2/event.h>
#include <pthread.h>
#include <stdbool.h>
#include <sys/queue.h>

#include "base/aligned.h"
#include "base/clock.h"
#include "base/macros.h"

/*
 * A function to run on a loop. It lives inside whatever it works on. A task is either deferred, by the loop's
 * own thread, or posted, by any thread; one task is never both.
 */
struct task {
    void (*run)(struct task *task);
    TAILQ_ENTRY(task) queue;
    bool is_queued;
};

TAILQ_HEAD(task_queue, task);

struct loop {
    struct event_base *base;
    unsigned index; /* this thread's place in any array that has an element for each thread */
    bool iteration_end_is_due;
    bool pause_is_forbidden;
    micros pause;
    micros iteration_time;
    struct event *iteration_end;
    struct task_queue deferred;
    struct task run_posted;
    struct event *heap_timer; /* frees the thread's idle memory */

    pthread_mutex_t posted_lock OWN_CACHE_LINE;
    struct task_queue posted;
    int wakeup_fd;
    struct event *wakeup_event;
};

/* Returns NULL, with errno set, on failure. */
struct loop *loop_new(unsigned index);

/* Accepts NULL. */
void loop_free(struct loop *loop);

/* Runs on the calling thread until one of its callbacks calls loop_stop. */
void loop_run(struct loop *loop);
void loop_stop(struct loop *loop);

/* Runs the waiting tasks of a loop that has stopped. Returns whether there were any. */
bool loop_finish_tasks(struct loop *loop);

/*
 * Runs the task on the loop's thread, in the order of posting, unless it is waiting already. From any thread.
 */
void loop_post(struct loop *loop, struct task *task);

/* Takes back a posted task, if it is waiting. */
void loop_cancel_posted(struct loop *loop, struct task *task);

void loop_schedule_iteration_end(struct loop *loop);

/* Runs the task at the end of this iteration, unless it is waiting already. */
static inline void loop_defer(struct loop *loop, struct task *task)
{
    if (task->is_queued)
        return;
    task->is_queued = true;
    TAILQ_INSERT_TAIL(&loop->deferred, task, queue);
    if (!loop->iteration_end_is_due)
        loop_schedule_iteration_end(loop);
}

/* Takes back a deferred task, if it is waiting. */
void loop_cancel(struct loop *loop, struct task *task);

/* The time at which this iteration first asked for it. */
static inline micros loop_now(struct loop *loop)
{
    if (!loop->iteration_end_is_due)
        loop_schedule_iteration_end(loop);
    return loop->iteration_time;
}

/*
 * Asks that the next iteration start no sooner than `length` after this one, so that more events collect for
 * one wake-up. `length` is under a second, and the shortest that is asked for counts.
 */
static inline void loop_ask_for_pause(struct loop *loop, micros length)
{
    loop->pause = loop->pause ? MIN(loop->pause, length) : length;
}

/* Keeps this iteration from ending in a pause. */
static inline void loop_forbid_pause(struct loop *loop)
{
    loop->pause_is_forbidden = true;
}

/* Starts or restarts a timer. Returns false if memory runs out. */
bool timer_start(struct event *timer, micros delay);
