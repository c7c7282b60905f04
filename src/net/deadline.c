#include "net/deadline.h"

static void set_timer(struct deadline_queue *queue, micros time)
{
    queue->timer_is_set = true;
    if (!timer_start(queue->timer, time - loop_now(queue->loop)))
        event_active(queue->timer, EV_TIMEOUT, 0); /* with no memory for a timer, poll */
}

static void on_timer(evutil_socket_t fd, short what, void *argument)
{
    struct deadline_queue *queue = argument;
    micros now = clock_now();
    struct deadline *first;
    while ((first = TAILQ_FIRST(&queue->waiting)) && first->time <= now) {
        deadline_cancel(first);
        queue->on_due(first);
    }
    queue->timer_is_set = false;
    if (first)
        set_timer(queue, first->time);
}

bool deadline_queue_init(struct deadline_queue *queue, struct loop *loop, micros length,
                         void (*on_due)(struct deadline *deadline))
{
    *queue = (struct deadline_queue){ .loop = loop, .length = length, .on_due = on_due };
    TAILQ_INIT(&queue->waiting);
    queue->timer = evtimer_new(loop->base, on_timer, queue);
    return queue->timer;
}

void deadline_queue_destroy(struct deadline_queue *queue)
{
    if (queue->timer)
        event_free(queue->timer);
}

void deadline_set(struct deadline_queue *queue, struct deadline *deadline)
{
    deadline->queue = queue;
    deadline->time = loop_now(queue->loop) + queue->length;
    TAILQ_INSERT_TAIL(&queue->waiting, deadline, order);
    if (!queue->timer_is_set)
        set_timer(queue, deadline->time);
}
