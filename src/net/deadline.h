/*
 * Many deadlines of one length on a single timer. They fall due in the order in which they were set, so
 * setting and cancelling one is a list operation and cannot fail.
 */
#pragma once

#include "net/loop.h"

/* Start it as { 0 }. */
struct deadline {
    struct deadline_queue *queue; /* NULL unless it is set */
    micros time;
    TAILQ_ENTRY(deadline) order;
};

struct deadline_queue {
    TAILQ_HEAD(, deadline) waiting;
    struct loop *loop;
    struct event *timer;
    bool timer_is_set;
    micros length;
    void (*on_due)(struct deadline *deadline);
};

/* Returns false if memory runs out. Call deadline_queue_destroy either way. */
bool deadline_queue_init(struct deadline_queue *queue, struct loop *loop, micros length,
                         void (*on_due)(struct deadline *deadline));
void deadline_queue_destroy(struct deadline_queue *queue);

/* The deadline must not be set already. */
void deadline_set(struct deadline_queue *queue, struct deadline *deadline);

static inline void deadline_cancel(struct deadline *deadline)
{
    if (deadline->queue)
        TAILQ_REMOVE(&deadline->queue->waiting, deadline, order);
    deadline->queue = NULL;
}
