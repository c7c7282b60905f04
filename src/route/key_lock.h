/*
 * An asynchronous readers-writer lock on a key, shared by the workers of this process.
 *
 * A move, or a write to several copies, takes a few round trips. If two workers did that for one key at once,
 * their steps would interleave: one could read the old value, the other store a new one, and the first then
 * write the old value over it. So work on a key takes its lock first. A mutex would stop the worker's other
 * clients for all those round trips, so this lock never blocks. The caller asks for it, returns to its loop,
 * and is called back when the lock is granted.
 *
 * The lock is granted strictly in the order of asking, so a stream of readers cannot starve a writer. And it
 * is granted by a posted task even when it is free, unless the caller has no earlier request for the key.
 * Otherwise a request could start ahead of one whose grant was still in the loop's queue, and a get could
 * overtake its own set.
 *
 * A key takes memory only while someone holds or awaits its lock, and usually none even then.
 */
#pragma once

#include "base/slice.h"
#include "net/loop.h"
#include "route/key_stamp.h"

/*
 * One key has a separate lock of each kind; docs/architecture.md has the lock order. The "key" of a flush
 * lock is a worker's index.
 */
enum key_lock_kind { KEY_LOCK_FLUSH, KEY_LOCK_MOVE, KEY_LOCK_COPIES, KEY_LOCK_STAND_IN };

/* One caller's hold on a lock, or its place in the queue for it. */
struct key_lock {
    /* The caller fills these in, and zeroes the rest. */
    struct task on_granted;
    struct loop *loop; /* runs `on_granted` */
    bool is_exclusive;

    /*
     * Set when the lock is granted. It is the result that the latest holder passed to key_lock_release, which
     * lets a waiter skip a move that has just been done. NULL if the lock has been free since then.
     */
    const void *previous_result;

    bool is_held;
    bool is_marked;
    stamp_word *stamp;
    struct key_queue *queue;
    STAILQ_ENTRY(key_lock) waiting;
};

/*
 * Each `scope` has locks of its own, so that one pool does not wait for another. `key` is at most 255 bytes,
 * and is copied. Returns false if memory runs out, and then grants nothing.
 */
bool key_lock_acquire(struct key_lock *lock, enum key_lock_kind kind, uint64_t scope, struct slice key);

/*
 * The same, given the key's key_hash. If `at_once` and the lock can be granted now, `on_granted` runs before
 * this returns. A flush lock's hash is its worker's index.
 */
bool key_lock_take(struct key_lock *lock, enum key_lock_kind kind, uint64_t scope, struct slice key,
                   uint32_t hash, bool at_once);

/* Takes the lock only if it can be granted now, and returns whether it has. `on_granted` does not run. */
bool key_lock_try(struct key_lock *lock, enum key_lock_kind kind, uint64_t scope, struct slice key,
                  uint32_t hash);

/*
 * For a holder that is about to change the key's items, or with a flush lock all items. No read without a
 * lock counts from now until the release; see key_stamp.h. Marking it again does nothing.
 */
void key_lock_mark(struct key_lock *lock);

/* For a lock that has been granted. `result` may be NULL. */
void key_lock_release(struct key_lock *lock, const void *result);

/* Not to be asked while the lock is being waited for. */
static inline bool key_lock_is_held(const struct key_lock *lock)
{
    return lock->is_held;
}
