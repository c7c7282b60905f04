#include "route/key_lock.h"

#include "base/assert.h"
#include "base/keymap.h"
#include "base/macros.h"
#include "placement/hash.h"

enum { NAME_MAX_SIZE = 1 + sizeof(uint64_t) + UINT8_MAX };

/* All who hold or await one lock. */
struct key_queue {
    struct stripe *stripe;
    struct keymap_entry *entry; /* NULL for a stripe's own queue */
    size_t holders;
    bool is_exclusive;
    const void *last_result;
    STAILQ_HEAD(, key_lock) waiting;
};

/*
 * The queues are divided among many mutexes, so that workers seldom meet at one. A stripe seldom has two
 * queues at once, so it has room of its own for one.
 */
static struct stripe {
    pthread_mutex_t mutex;
    struct keymap queues; /* the others */
    struct key_queue own;
    size_t own_name_size; /* 0 while `own` is free */
    char own_name[NAME_MAX_SIZE];
} OWN_CACHE_LINE stripes[512];

static pthread_once_t stripes_once = PTHREAD_ONCE_INIT;

static void init_stripes(void)
{
    for (size_t i = 0; i < COUNT_OF(stripes); i++) {
        pthread_mutex_init(&stripes[i].mutex, NULL);
        keymap_init(&stripes[i].queues);
    }
}

static struct key_queue *init_queue(struct key_queue *queue, struct stripe *stripe,
                                    struct keymap_entry *entry)
{
    *queue = (struct key_queue){ stripe, entry, .waiting = STAILQ_HEAD_INITIALIZER(queue->waiting) };
    return queue;
}

OUT_OF_LINE static struct key_queue *add_other_queue(struct stripe *stripe, struct slice name)
{
    struct keymap_entry *entry = keymap_add(&stripe->queues, name);
    if (!entry)
        return NULL;
    entry->pointer = malloc(sizeof(struct key_queue));
    if (entry->pointer)
        return init_queue(entry->pointer, stripe, entry);
    keymap_remove(&stripe->queues, entry);
    return NULL;
}

static struct key_queue *find_or_add_queue(struct stripe *stripe, struct slice name)
{
    if (slice_equals(name, (struct slice){ stripe->own_name, stripe->own_name_size }))
        return &stripe->own;
    struct keymap_entry *entry = stripe->queues.count ? keymap_find(&stripe->queues, name) : NULL;
    if (entry)
        return entry->pointer;
    if (stripe->own_name_size)
        return add_other_queue(stripe, name);
    memcpy(stripe->own_name, name.data, name.size);
    stripe->own_name_size = name.size;
    return init_queue(&stripe->own, stripe, NULL);
}

static void remove_queue(struct stripe *stripe, struct key_queue *queue)
{
    if (queue == &stripe->own) {
        stripe->own_name_size = 0;
        return;
    }
    keymap_remove(&stripe->queues, queue->entry);
    free(queue);
}

static bool admits(const struct key_queue *queue, const struct key_lock *lock)
{
    return queue->holders == 0 || !(queue->is_exclusive || lock->is_exclusive);
}

static void grant(struct key_queue *queue, struct key_lock *lock)
{
    queue->holders++;
    queue->is_exclusive = lock->is_exclusive;
    lock->is_held = true;
    lock->previous_result = queue->last_result;
}

static void grant_from_front(struct key_queue *queue)
{
    for (struct key_lock *lock; (lock = STAILQ_FIRST(&queue->waiting)) && admits(queue, lock);) {
        STAILQ_REMOVE_HEAD(&queue->waiting, waiting);
        grant(queue, lock);
        loop_post(lock->loop, &lock->on_granted);
    }
}

/* Returns with the stripe's mutex held. The lock's queue is NULL if memory runs out. */
static struct stripe *open_queue(struct key_lock *lock, enum key_lock_kind kind, uint64_t scope,
                                 struct slice key, uint32_t hash)
{
    char bytes[NAME_MAX_SIZE];
    ASSERT(key.size <= UINT8_MAX && !lock->is_held);
    bytes[0] = (char)kind;
    char *end = mempcpy(bytes + 1, &scope, sizeof scope);
    struct slice name = slice_between(bytes, mempcpy(end, key.data, key.size));
    lock->stamp = kind == KEY_LOCK_FLUSH ? stamp_of_scope(scope) : stamp_of_key(scope, hash);

    pthread_once(&stripes_once, init_stripes);
    struct stripe *stripe = &stripes[hash_mix(scope + hash + kind) % COUNT_OF(stripes)];
    pthread_mutex_lock(&stripe->mutex);
    lock->queue = find_or_add_queue(stripe, name);
    return stripe;
}

/* A new queue always grants it, so none is left empty. */
static bool grant_if_free(struct key_lock *lock)
{
    struct key_queue *queue = lock->queue;
    if (!queue || !STAILQ_EMPTY(&queue->waiting) || !admits(queue, lock))
        return false;
    grant(queue, lock);
    return true;
}

bool key_lock_try(struct key_lock *lock, enum key_lock_kind kind, uint64_t scope, struct slice key,
                  uint32_t hash)
{
    struct stripe *stripe = open_queue(lock, kind, scope, key, hash);
    bool is_granted = grant_if_free(lock);
    pthread_mutex_unlock(&stripe->mutex);
    return is_granted;
}

bool key_lock_take(struct key_lock *lock, enum key_lock_kind kind, uint64_t scope, struct slice key,
                   uint32_t hash, bool at_once)
{
    struct stripe *stripe = open_queue(lock, kind, scope, key, hash);
    bool has_queue = lock->queue, is_granted = at_once && grant_if_free(lock);
    if (has_queue && !is_granted) {
        STAILQ_INSERT_TAIL(&lock->queue->waiting, lock, waiting);
        grant_from_front(lock->queue);
    }
    pthread_mutex_unlock(&stripe->mutex);
    if (is_granted)
        lock->on_granted.run(&lock->on_granted);
    return has_queue;
}

bool key_lock_acquire(struct key_lock *lock, enum key_lock_kind kind, uint64_t scope, struct slice key)
{
    return key_lock_take(lock, kind, scope, key, key_hash(key), false);
}

void key_lock_mark(struct key_lock *lock)
{
    ASSERT(lock->is_held);
    if (!lock->is_marked)
        stamp_begin_change(lock->stamp);
    lock->is_marked = true;
}

void key_lock_release(struct key_lock *lock, const void *result)
{
    ASSERT(lock->is_held);
    if (lock->is_marked)
        stamp_end_change(lock->stamp);
    lock->is_marked = false;
    struct key_queue *queue = lock->queue;
    struct stripe *stripe = queue->stripe;
    pthread_mutex_lock(&stripe->mutex);
    ASSERT(lock->is_exclusive == queue->is_exclusive && (queue->holders == 1 || !lock->is_exclusive));
    lock->is_held = false;
    queue->holders--;
    queue->last_result = result;
    grant_from_front(queue);
    if (queue->holders == 0)
        remove_queue(stripe, queue);
    pthread_mutex_unlock(&stripe->mutex);
}
