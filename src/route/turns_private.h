/* What the files of the turns stage share. Start with turns.c. */
#pragma once

#include "route/barrier.h"
#include "route/key_place.h"

enum {
    TURN_BUCKETS = 4096,
    TURNS_RESERVED = 2048, /* those beyond come from the heap */
    MOVED_BITS = 1 << 20,
};

enum __attribute__((packed)) turn_state {
    TURN_WAITING,
    TURN_WOKEN, /* it is waiting, and is in the list of those to look at again */
    TURN_LOCK_FREE,
    TURN_LOCKING, /* it has gone on along the chain */
};

/* One request's place among those that its worker has for its key. What a hit needs comes first. */
struct turn {
    struct request request; /* goes on in the original's place */
    struct request *original;
    struct turns *turns;
    struct turn *earlier, *later; /* for the same key */
    struct turn *next;            /* in its bucket, if it has no later one */
    struct key_place place;
    struct trace *trace;
    struct backend **stand_in_used;
    enum turn_state state;
    bool needs_lock; /* with TURN_LOCK_FREE, a read before it has gone to the locks */
    bool has_first_try;
    bool asks_previous;
    bool is_on_previous;
    bool is_in_flush_hold;      /* counts once it is TURN_LOCKING */
    struct first_try first_try; /* only its backend and stamp count without `has_first_try` */
};

/* One worker's turns for one pool of one generation. */
struct turns {
    struct generation_ref *ref;
    const struct pool *pool;
    uint64_t scope;
    size_t before_locks;       /* the turns that are not TURN_LOCKING */
    struct task_queue flushes; /* that wait for those */
    struct flush_hold flush_hold;
    size_t reserve_used, spare_count;
    struct turn *first_woken, *last_woken; /* linked by `request.next`, which no link is using */
    bool is_waking;
    struct turn *buckets[TURN_BUCKETS];  /* the latest turn of each key */
    struct turn *spares[TURNS_RESERVED]; /* those of the reserve that have been used, and are free again */
    struct turn reserve[TURNS_RESERVED];
    uint8_t moved[]; /* in a warm-up, MOVED_BITS of them; see turns_read.c */
};

/* turns.c */

/* Ends the request, and lets the key's next one go on. */
void turn_finish(struct turn *turn, const struct outcome *outcome);

/* Has a read that went without a lock go again with one, when its turn comes. */
void turn_fall_back(struct turn *turn);

/* turns_read.c */

enum read_start { READ_SENT, READ_MUST_WAIT, READ_NEEDS_LOCK };

/* Whether the command is one that may go without a lock. */
bool turn_read_suits(const struct command *command);

/* Sends the read without a lock if it can go now. The turn may have ended by the time that this returns. */
enum read_start turn_read_start(struct turn *turn);

/* For a request of a moving key that has ended under its locks. */
void turn_read_note_move(struct turn *turn, const struct outcome *outcome);
