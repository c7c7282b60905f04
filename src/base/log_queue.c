#include "base/log_queue.h"

#include <pthread.h>
#include <string.h>

#define HEADER_SIZE offsetof(struct log_entry, message)

static char ring[LOG_QUEUE_SIZE];

static struct {
    pthread_mutex_t lock;
    pthread_cond_t has_work, has_progressed;
    size_t start, used; /* in the ring */
    uint64_t added, taken, finished;
    uint64_t dropped; /* since the last entry was added */
    bool is_closed;
} queue = {
    .lock = PTHREAD_MUTEX_INITIALIZER,
    .has_work = PTHREAD_COND_INITIALIZER,
    .has_progressed = PTHREAD_COND_INITIALIZER,
};

static void push(const char *bytes, size_t size)
{
    size_t end = (queue.start + queue.used) % sizeof ring, first = MIN(size, sizeof ring - end);
    memcpy(ring + end, bytes, first);
    memcpy(ring, bytes + first, size - first);
    queue.used += size;
}

/* An empty ring starts again at its front, so a log that keeps up touches little of the memory. */
static void pop(char *bytes, size_t size)
{
    size_t first = MIN(size, sizeof ring - queue.start);
    memcpy(bytes, ring + queue.start, first);
    memcpy(bytes + first, ring, size - first);
    queue.used -= size;
    queue.start = queue.used ? (queue.start + size) % sizeof ring : 0;
}

static void push_entry(struct log_entry *entry)
{
    clock_gettime(CLOCK_REALTIME, &entry->time);
    entry->dropped_before = queue.dropped;
    queue.dropped = 0;
    push((const char *)entry, HEADER_SIZE + entry->size);
    queue.added++;
}

bool log_queue_add(struct log_entry *entry)
{
    pthread_mutex_lock(&queue.lock);
    bool has_room = HEADER_SIZE + entry->size <= sizeof ring - queue.used;
    if (has_room)
        push_entry(entry);
    else if (entry->size)
        queue.dropped++;
    pthread_mutex_unlock(&queue.lock);
    pthread_cond_signal(&queue.has_work);
    return has_room;
}

bool log_queue_take(struct log_entry *entry)
{
    pthread_mutex_lock(&queue.lock);
    queue.finished = queue.taken;
    pthread_cond_broadcast(&queue.has_progressed);
    while (!queue.used && !queue.is_closed)
        pthread_cond_wait(&queue.has_work, &queue.lock);
    bool is_open = !queue.is_closed;
    if (is_open) {
        pop((char *)entry, HEADER_SIZE);
        pop(entry->message, entry->size);
        queue.taken++;
    }
    /* The next message may be long in coming, so an entry with none carries the count. */
    if (!queue.used && queue.dropped)
        push_entry(&(struct log_entry){ 0 });
    pthread_mutex_unlock(&queue.lock);
    return is_open;
}

void log_queue_flush(micros limit)
{
    micros end = clock_now() + limit;
    const struct timespec deadline = { end / SECOND, end % SECOND * 1000 };
    pthread_mutex_lock(&queue.lock);
    uint64_t wanted = queue.added + (queue.dropped > 0); /* the count of drops is one more entry */
    while (queue.finished < wanted &&
           pthread_cond_clockwait(&queue.has_progressed, &queue.lock, CLOCK_MONOTONIC, &deadline) == 0)
        continue;
    pthread_mutex_unlock(&queue.lock);
}

bool log_queue_close(micros limit)
{
    log_queue_flush(limit);
    pthread_mutex_lock(&queue.lock);
    queue.is_closed = true;
    bool is_idle = queue.finished == queue.taken;
    pthread_mutex_unlock(&queue.lock);
    pthread_cond_signal(&queue.has_work);
    return is_idle;
}
