#include "net/loop.h"

#include <sys/eventfd.h>
#include <unistd.h>

#include "base/heap.h"
#include "base/macros.h"

static const struct timeval sweep_interval = { .tv_sec = 1 };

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

static struct task *take_mail(struct loop *loop)
{
    pthread_mutex_lock(&loop->mail_lock);
    struct task *task = take_first(&loop->mail);
    pthread_mutex_unlock(&loop->mail_lock);
    return task;
}

/* Other threads may post as fast as this one delivers, so the sockets get a turn after each batch. */
static void deliver_mail(struct task *delivery)
{
    enum { BATCH = 4096 };
    struct loop *loop = CONTAINER_OF(delivery, struct loop, deliver_mail);
    for (int i = 0; i < BATCH; i++) {
        struct task *task = take_mail(loop);
        if (!task)
            return;
        task->run(task);
    }
    eventfd_write(loop->doorbell, 1);
}

static void on_turn_end(evutil_socket_t fd, short what, void *argument)
{
    struct loop *loop = argument;
    run_deferred(loop);
    loop->turn_end_is_due = false;
}

static void on_doorbell(evutil_socket_t fd, short what, void *argument)
{
    struct loop *loop = argument;
    eventfd_t rings;
    eventfd_read(fd, &rings);
    loop_defer(loop, &loop->deliver_mail);
}

static void on_sweep(evutil_socket_t fd, short what, void *argument)
{
    heap_sweep();
}

static bool add_events(struct loop *loop)
{
    loop->turn_end = event_new(loop->base, -1, 0, on_turn_end, loop);
    loop->sweep = event_new(loop->base, -1, EV_PERSIST, on_sweep, NULL);
    loop->doorbell_event = event_new(loop->base, loop->doorbell, EV_READ | EV_PERSIST, on_doorbell, loop);
    return loop->turn_end && loop->sweep && loop->doorbell_event &&
           event_add(loop->sweep, &sweep_interval) == 0 && event_add(loop->doorbell_event, NULL) == 0;
}

struct loop *loop_new(unsigned index)
{
    struct loop *loop = aligned_calloc(sizeof *loop);
    if (!loop)
        return NULL;
    loop->index = index;
    loop->deliver_mail.run = deliver_mail;
    TAILQ_INIT(&loop->deferred);
    TAILQ_INIT(&loop->mail);
    pthread_mutex_init(&loop->mail_lock, NULL);

    loop->doorbell = eventfd(0, EFD_NONBLOCK | EFD_CLOEXEC);
    loop->base = loop->doorbell < 0 ? NULL : event_base_new();
    if (loop->base && add_events(loop))
        return loop;
    loop_free(loop);
    return NULL;
}

void loop_free(struct loop *loop)
{
    if (!loop)
        return;
    if (loop->turn_end)
        event_free(loop->turn_end);
    if (loop->sweep)
        event_free(loop->sweep);
    if (loop->doorbell_event)
        event_free(loop->doorbell_event);
    if (loop->base)
        event_base_free(loop->base);
    if (loop->doorbell >= 0)
        close(loop->doorbell);
    pthread_mutex_destroy(&loop->mail_lock);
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
    struct task *mail = take_mail(loop);
    bool had_any = mail || !TAILQ_EMPTY(&loop->deferred);
    if (mail)
        mail->run(mail);
    run_deferred(loop);
    return had_any;
}

void loop_post(struct loop *loop, struct task *task)
{
    pthread_mutex_lock(&loop->mail_lock);
    bool was_empty = TAILQ_EMPTY(&loop->mail);
    if (!task->is_queued) {
        task->is_queued = true;
        TAILQ_INSERT_TAIL(&loop->mail, task, queue);
    }
    pthread_mutex_unlock(&loop->mail_lock);

    if (!was_empty)
        return; /* whoever filled it has seen to its delivery */
    if (loop == running_loop)
        loop_defer(loop, &loop->deliver_mail);
    else
        eventfd_write(loop->doorbell, 1);
}

void loop_recall(struct loop *loop, struct task *task)
{
    pthread_mutex_lock(&loop->mail_lock);
    if (task->is_queued)
        TAILQ_REMOVE(&loop->mail, task, queue);
    task->is_queued = false;
    pthread_mutex_unlock(&loop->mail_lock);
}

/* libevent runs active events in order, so this one comes after all that are ready now. */
OUT_OF_LINE void loop_schedule_turn_end(struct loop *loop)
{
    loop->turn_end_is_due = true;
    loop->turn_time = clock_now();
    event_active(loop->turn_end, 0, 0);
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
