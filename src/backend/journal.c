#include "backend/journal.h"

#include "backend/backend.h"
#include "runtime/runtime.h"

void journal_init(struct journal *journal)
{
    pthread_mutex_init(&journal->lock, NULL);
    keymap_init(&journal->keys);
}

void journal_destroy(struct journal *journal)
{
    keymap_clear(&journal->keys);
    pthread_mutex_destroy(&journal->lock);
}

void journal_configure(struct journal *journal, size_t limit, enum overflow_mode mode)
{
    pthread_mutex_lock(&journal->lock);
    journal->limit = limit;
    journal->overflow_mode = mode;
    pthread_mutex_unlock(&journal->lock);
}

static struct journal *lock(struct backend *backend)
{
    pthread_mutex_lock(&backend->journal.lock);
    return &backend->journal;
}

/* Shows a change in the backend's status, and wakes the monitor when there is something new to do. */
static void unlock_after_change(struct backend *backend)
{
    struct journal *journal = &backend->journal;
    bool is_empty = journal->keys.count == 0 && journal->flush_stamp == 0;
    bool was_empty = !(backend_status(backend) & BACKEND_JOURNALED);
    journal->size = MAX(journal->keys.count, (size_t)!is_empty); /* a missed flush must show too */
    journal->has_overflowed &= !is_empty;
    if (is_empty != was_empty)
        backend->status ^= BACKEND_JOURNALED;
    pthread_mutex_unlock(&journal->lock);
    if (was_empty && !is_empty)
        runtime_wake_monitors(backend->runtime);
}

static void owe_flush(struct journal *journal)
{
    if (!journal->flush_stamp)
        journal->flush_owed_since = clock_now();
    journal->flush_stamp = ++journal->last_stamp;
}

static void overflow(struct backend *backend)
{
    struct journal *journal = &backend->journal;
    bool flushes = journal->overflow_mode == OVERFLOW_FLUSH && !backend->lacks_flush;
    if (flushes)
        owe_flush(journal);
    if (journal->has_overflowed)
        return;
    journal->has_overflowed = true;
    journal->overflows++;
    backend_log(
        backend, LOG_WARN, "missed more writes than its journal holds, which overflowed at %zu keys; %s",
        journal->keys.count,
        flushes ? "it will be flushed before it serves again" : "it may serve old values of the others");
}

void journal_add(struct backend *backend, struct slice key)
{
    struct journal *journal = lock(backend);
    bool has_room = journal->keys.count < journal->limit;
    struct keymap_entry *entry =
        has_room ? keymap_add(&journal->keys, key) : keymap_find(&journal->keys, key);
    if (entry)
        entry->number = ++journal->last_stamp;
    else
        overflow(backend);
    unlock_after_change(backend);
}

void journal_add_flush(struct backend *backend, int32_t expiry)
{
    struct journal *journal = lock(backend);
    owe_flush(journal);
    journal->flush_time = expiry > RELATIVE_EXPIRY_MAX ? expiry : time(NULL) + expiry;
    unlock_after_change(backend);
}

bool journal_contains(struct backend *backend, struct slice key)
{
    if (!(backend_status(backend) & BACKEND_JOURNALED))
        return false;
    struct journal *journal = lock(backend);
    bool holds = journal->flush_stamp || keymap_find(&journal->keys, key);
    pthread_mutex_unlock(&journal->lock);
    return holds;
}

micros journal_flush_owed_since(struct backend *backend)
{
    struct journal *journal = lock(backend);
    micros since = journal->flush_stamp ? journal->flush_owed_since : 0;
    pthread_mutex_unlock(&journal->lock);
    return since;
}

uint64_t journal_last_stamp(struct backend *backend)
{
    struct journal *journal = lock(backend);
    uint64_t stamp = journal->last_stamp;
    pthread_mutex_unlock(&journal->lock);
    return stamp;
}

size_t journal_list(struct backend *backend, uint64_t newest, struct journal_debt *debts, size_t most)
{
    struct journal *journal = lock(backend);
    size_t count = 0;
    if (journal->flush_stamp && newest == UINT64_MAX)
        debts[count++] =
            (struct journal_debt){ .stamp = journal->flush_stamp, .flush_time = journal->flush_time };
    for (struct keymap_entry *entry = TAILQ_FIRST(&journal->keys.entries); entry && count < most;
         entry = TAILQ_NEXT(entry, order)) {
        if (entry->number <= newest)
            debts[count++] = (struct journal_debt){ .entry = entry, .stamp = entry->number };
    }
    pthread_mutex_unlock(&journal->lock);
    return count;
}

void journal_postpone(struct backend *backend, const struct journal_debt *debt)
{
    struct journal *journal = lock(backend);
    TAILQ_REMOVE(&journal->keys.entries, debt->entry, order);
    TAILQ_INSERT_TAIL(&journal->keys.entries, debt->entry, order);
    pthread_mutex_unlock(&journal->lock);
}

void journal_settle(struct backend *backend, const struct journal_debt *debt)
{
    struct journal *journal = lock(backend);
    if (debt->entry && debt->entry->number == debt->stamp)
        keymap_remove(&journal->keys, debt->entry);
    if (!debt->entry && journal->flush_stamp == debt->stamp)
        journal->flush_stamp = 0;
    unlock_after_change(backend);
}
