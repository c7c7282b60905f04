#include "net/loop.h"

#include <sys/eventfd.h>
#include <unistd.h>

#include "base/heap.h"
#include "base/macros.h"

static const struct timeval HEAP_TIMER_INTERVAL = { .tv_sec = 1 };

/* How late the kernel may end a sleep, by default. */
static const micros TIMER_SLACK = 50;

static _Thread_local struct loop *running_loop;

static struct task *take_first(struct task_queue *queue)
{
    struct task *task = TAILQ_FIRST(queue);
    if (task) {
        TAILQ_REMOVE(queue, task, queue);
        task->is_queued = false;
    }
    return task;
}

static void run_deferred(struct loop *loop)
{
    for (struct task *task; (task = take_first(&loop->deferred));)
        task->run(task);
}

static struct task *take_posted(struct loop *loop)
{
    pthread_mutex_lock(&loop->posted_lock);
    struct task *task = take_first(&loop->posted);
    pthread_mutex_unlock(&loop->posted_lock);
    return task;
}

/* Other threads may post as fast as this one runs tasks, so the sockets are served after each batch. */
static void run_posted(struct task *runner)
{
    enum { BATCH = 4096 };
    struct loop *loop = CONTAINER_OF(runner, struct loop, run_posted);
    for (int i = 0; i < BATCH; i++) {
        struct task *task = take_posted(loop);
        if (!task)
            return;
        task->run(task);
    }
    eventfd_write(loop->wakeup_fd, 1);
}

/* The iteration counts towards the pause, so a loop that is short of CPU takes none. */
static void pause_if_asked(struct loop *loop)
{
    if (loop->pause && !loop->pause_is_forbidden) {
        micros left = loop->iteration_time + loop->pause - TIMER_SLACK - clock_now();
        if (left > 0)
            nanosleep(&(struct timespec){ .tv_nsec = left * 1000 }, NULL);
    }
    loop->pause = 0;
    loop->pause_is_forbidden = false;
}

static void on_iteration_end(evutil_socket_t fd, short what, void *argument)
{
    struct loop *loop = argument;
    run_deferred(loop);
    pause_if_asked(loop);
    loop->iteration_end_is_due = false;
}

static void on_wakeup(evutil_socket_t fd, short what, void *argument)
{
    struct loop *loop = argument;
    eventfd_t wakeups;
    eventfd_read(fd, &wakeups);
    loop_defer(loop, &loop->run_posted);
}

static void on_heap_timer(evutil_socket_t fd, short what, void *argument)
{
    heap_free_idle();
}

static bool add_events(struct loop *loop)
{
    loop->iteration_end = event_new(loop->base, -1, 0, on_iteration_end, loop);
    loop->heap_timer = event_new(loop->base, -1, EV_PERSIST, on_heap_timer, NULL);
    loop->wakeup_event = event_new(loop->base, loop->wakeup_fd, EV_READ | EV_PERSIST, on_wakeup, loop);
    return loop->iteration_end && loop->heap_timer && loop->wakeup_event &&
           event_add(loop->heap_timer, &HEAP_TIMER_INTERVAL) == 0 && event_add(loop->wakeup_event, NULL) == 0;
}

struct loop *loop_new(unsigned index)
{
    struct loop *loop = aligned_calloc(sizeof *loop);
    if (!loop)
        return NULL;
    loop->index = index;
    loop->run_posted.run = run_posted;
    TAILQ_INIT(&loop->deferred);
    TAILQ_INIT(&loop->posted);
    pthread_mutex_init(&loop->posted_lock, NULL);

    loop->wakeup_fd = eventfd(0, EFD_NONBLOCK | EFD_CLOEXEC);
    loop->base = loop->wakeup_fd < 0 ? NULL : event_base_new();
    if (loop->base && add_events(loop))
        return loop;
    loop_free(loop);
    return NULL;
}

void loop_free(struct loop *loop)
{
    if (!loop)
        return;
    if (loop->iteration_end)
        event_free(loop->iteration_end);
    if (loop->heap_timer)
        event_free(loop->heap_timer);
    if (loop->wakeup_event)
        event_free(loop->wakeup_event);
    if (loop->base)
        event_base_free(loop->base);
    if (loop->wakeup_fd >= 0)
        close(loop->wakeup_fd);
    pthread_mutex_destroy(&loop->posted_lock);
    free(loop);
}

void loop_run(struct loop *loop)
{
    running_loop = loop;
    event_base_dispatch(loop->base);
    running_loop = NULL;
}

void loop_stop(struct loop *loop)
{
    event_base_loopbreak(loop->base);
}

bool loop_finish_tasks(struct loop *loop)
{
    struct task *posted = take_posted(loop);
    bool had_any = posted || !TAILQ_EMPTY(&loop->deferred);
    if (posted)
        posted->run(posted);
    run_deferred(loop);
    return had_any;
}

void loop_post(struct loop *loop, struct task *task)
{
    pthread_mutex_lock(&loop->posted_lock);
    bool was_empty = TAILQ_EMPTY(&loop->posted);
    if (!task->is_queued) {
        task->is_queued = true;
        TAILQ_INSERT_TAIL(&loop->posted, task, queue);
    }
    pthread_mutex_unlock(&loop->posted_lock);

    if (!was_empty)
        return; /* whoever posted the first task has woken the loop */
    if (loop == running_loop)
        loop_defer(loop, &loop->run_posted);
    else
        eventfd_write(loop->wakeup_fd, 1);
}

void loop_cancel_posted(struct loop *loop, struct task *task)
{
    pthread_mutex_lock(&loop->posted_lock);
    if (task->is_queued)
        TAILQ_REMOVE(&loop->posted, task, queue);
    task->is_queued = false;
    pthread_mutex_unlock(&loop->posted_lock);
}

/* libevent runs active events in order, so this one comes after all that are ready now. */
OUT_OF_LINE void loop_schedule_iteration_end(struct loop *loop)
{
    loop->iteration_end_is_due = true;
    loop->iteration_time = clock_now();
    event_active(loop->iteration_end, 0, 0);
}

void loop_cancel(struct loop *loop, struct task *task)
{
    if (task->is_queued)
        TAILQ_REMOVE(&loop->deferred, task, queue);
    task->is_queued = false;
}

bool timer_start(struct event *timer, micros delay)
{
    struct timeval time = clock_timeval(MAX(delay, 0));
    return event_add(timer, &time) == 0;
}
