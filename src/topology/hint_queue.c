#include "topology/hint_queue.h"

void hint_queue_init(struct hint_queue *queue, struct loop *loop)
{
    pthread_mutex_init(&queue->lock, NULL);
    STAILQ_INIT(&queue->hints);
    queue->loop = loop;
}

void hint_queue_destroy(struct hint_queue *queue)
{
    for (struct queued_hint *hint; (hint = STAILQ_FIRST(&queue->hints));) {
        STAILQ_REMOVE_HEAD(&queue->hints, next);
        queued_hint_free(hint);
    }
    pthread_mutex_destroy(&queue->lock);
}

bool hint_queue_add(struct hint_queue *queue, struct hint_address address, const struct hint *hint,
                    struct hint_wait *wait)
{
    char line[HINT_LINE_MAX];
    size_t size = hint_write(hint, line);
    struct queued_hint *queued = malloc(sizeof *queued + size);
    if (!queued)
        return false;
    *queued = (struct queued_hint){
        .pool = address.pool, address.target, address.sequence, wait, clock_now(), hint_has_key(hint), size
    };
    memcpy(queued->line, line, size);
    if (wait)
        wait->pending++;
    pthread_mutex_lock(&queue->lock);
    bool was_empty = STAILQ_EMPTY(&queue->hints);
    STAILQ_INSERT_TAIL(&queue->hints, queued, next);
    pthread_mutex_unlock(&queue->lock);
    if (was_empty && queue->on_news)
        loop_post(queue->loop, queue->on_news);
    return true;
}

/* A key that did not fit the journal has made a flush_all pending there, if the pool is set so. */
bool hint_queue_add_for(struct hint_queue *queue, struct backend *target, const struct hint *hint,
                        struct hint_wait *wait)
{
    struct journal_sequences found = journal_find(&target->journal, hint->key);
    struct hint_address address = { .target = target->hints.id,
                                    hint_has_key(hint) ? found.key : found.flush };
    if (!hint_queue_add(queue, address, hint, wait))
        return false;
    if (address.sequence || !found.flush)
        return true;
    address.sequence = found.flush;
    return hint_queue_add(queue, address, &(struct hint){ .kind = HINT_OVERFLOW }, wait);
}

void hint_queue_take(struct hint_queue *queue, struct hint_list *list)
{
    pthread_mutex_lock(&queue->lock);
    STAILQ_CONCAT(list, &queue->hints);
    pthread_mutex_unlock(&queue->lock);
}

void queued_hint_end_wait(struct queued_hint *hint)
{
    struct hint_wait *wait = hint->wait;
    hint->wait = NULL;
    if (wait && --wait->pending == 0)
        loop_post(wait->loop, &wait->on_done);
}

void queued_hint_free(struct queued_hint *hint)
{
    queued_hint_end_wait(hint);
    free(hint);
}
