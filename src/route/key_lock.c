#include "route/key_lock.h"

#include "base/assert.h"
#include "base/keymap.h"
#include "base/macros.h"
#include "route/stripe_hash.h"

/* All who hold or await one lock. */
struct key_queue {
    struct stripe *stripe;
    struct keymap_entry *entry;
    size_t holders;
    bool is_exclusive;
    const void *last_result;
    STAILQ_HEAD(, key_lock) waiting;
};

/* The queues are divided among many mutexes, so that workers seldom meet at one. */
static struct stripe {
    pthread_mutex_t mutex;
    struct keymap queues;
} OWN_CACHE_LINE stripes[512];

static pthread_once_t stripes_once = PTHREAD_ONCE_INIT;

static void init_stripes(void)
{
    for (size_t i = 0; i < COUNT_OF(stripes); i++) {
        pthread_mutex_init(&stripes[i].mutex, NULL);
        keymap_init(&stripes[i].queues);
    }
}

static struct key_queue *find_or_add_queue(struct stripe *stripe, struct slice name)
{
    struct keymap_entry *entry = keymap_add(&stripe->queues, name);
    if (!entry || entry->pointer)
        return entry ? entry->pointer : NULL;
    struct key_queue *queue = entry->pointer = malloc(sizeof *queue);
    if (!queue) {
        keymap_remove(&stripe->queues, entry);
        return NULL;
    }
    *queue = (struct key_queue){ stripe, entry, .waiting = STAILQ_HEAD_INITIALIZER(queue->waiting) };
    return queue;
}

static void grant_from_front(struct key_queue *queue)
{
    for (struct key_lock *lock; (lock = STAILQ_FIRST(&queue->waiting));) {
        if (queue->holders && (queue->is_exclusive || lock->is_exclusive))
            return;
        STAILQ_REMOVE_HEAD(&queue->waiting, waiting);
        queue->holders++;
        queue->is_exclusive = lock->is_exclusive;
        lock->is_held = true;
        lock->previous_result = queue->last_result;
        loop_post(lock->loop, &lock->on_granted);
    }
}

bool key_lock_acquire(struct key_lock *lock, enum key_lock_kind kind, uint64_t scope, struct slice key)
{
    char bytes[1 + sizeof scope + UINT8_MAX];
    ASSERT(key.size <= UINT8_MAX && !lock->is_held);
    bytes[0] = (char)kind;
    char *end = mempcpy(bytes + 1, &scope, sizeof scope);
    struct slice name = slice_between(bytes, mempcpy(end, key.data, key.size));

    pthread_once(&stripes_once, init_stripes);
    struct stripe *stripe = &stripes[stripe_hash(name) % COUNT_OF(stripes)];
    pthread_mutex_lock(&stripe->mutex);
    struct key_queue *queue = lock->queue = find_or_add_queue(stripe, name);
    if (queue) {
        STAILQ_INSERT_TAIL(&queue->waiting, lock, waiting);
        grant_from_front(queue);
    }
    pthread_mutex_unlock(&stripe->mutex);
    return queue;
}

void key_lock_release(struct key_lock *lock, const void *result)
{
    ASSERT(lock->is_held);
    struct key_queue *queue = lock->queue;
    struct stripe *stripe = queue->stripe;
    pthread_mutex_lock(&stripe->mutex);
    ASSERT(lock->is_exclusive == queue->is_exclusive && (queue->holders == 1 || !lock->is_exclusive));
    lock->is_held = false;
    queue->holders--;
    queue->last_result = result;
    grant_from_front(queue);
    if (queue->holders == 0) {
        keymap_remove(&stripe->queues, queue->entry);
        free(queue);
    }
    pthread_mutex_unlock(&stripe->mutex);
}
