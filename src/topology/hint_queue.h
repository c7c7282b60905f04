/*
 * Takes hints from any thread to the main thread, which stores them on witnesses, and tells whoever waits for
 * them when that is done.
 */
#pragma once

#include "backend/backend.h"
#include "protocol/hint_records.h"

/* Waits for some hints. Open it, add them, and close it. */
struct hint_wait {
    atomic_uint pending;
    struct loop *loop;
    struct task on_done; /* posted once each is stored, or cannot be in time */
};

static inline void hint_wait_open(struct hint_wait *wait, struct loop *loop,
                                  void (*on_done)(struct task *task))
{
    *wait = (struct hint_wait){ .pending = 1, .loop = loop, .on_done.run = on_done };
}

/* Returns true if there is nothing to wait for, and `on_done` then does not run. */
static inline bool hint_wait_close(struct hint_wait *wait)
{
    return --wait->pending == 0;
}

struct queued_hint {
    STAILQ_ENTRY(queued_hint) next;
    uint64_t pool, target;  /* ids; `pool` is needed only for a target that this proxy has no backend for */
    uint64_t sequence;      /* of the entry in the target's journal that the hint stands for, or 0 */
    struct hint_wait *wait; /* NULL if nothing waits for it any more */
    micros queued_at;
    bool has_key;
    size_t size;
    char line[]; /* as a segment has it */
};

STAILQ_HEAD(hint_list, queued_hint);

struct hint_queue {
    pthread_mutex_t lock;
    struct hint_list hints;
    struct loop *loop;    /* the main thread's */
    struct task *on_news; /* posted there; NULL until something takes hints */
};

/* Where a hint is to go. The fields are as in a queued hint. */
struct hint_address {
    uint64_t pool, target, sequence;
};

void hint_queue_init(struct hint_queue *queue, struct loop *loop);
void hint_queue_destroy(struct hint_queue *queue);

/* `wait` may be NULL. Returns false if memory runs out. */
bool hint_queue_add(struct hint_queue *queue, struct hint_address address, const struct hint *hint,
                    struct hint_wait *wait);

/* The same for a backend that has the hint's key or a flush_all in its journal, or is about to. */
bool hint_queue_add_for(struct hint_queue *queue, struct backend *target, const struct hint *hint,
                        struct hint_wait *wait);

/* Moves all that is queued to the end of `list`. */
void hint_queue_take(struct hint_queue *queue, struct hint_list *list);

/* Lets whoever waits for it go on. */
void queued_hint_end_wait(struct queued_hint *hint);

/* The same, and then frees it. */
void queued_hint_free(struct queued_hint *hint);
