#include "backend/journal.h"

#include <stdlib.h>

#include "base/macros.h"

/* A stored key's number is its sequence number, with these bits. */
#define EXEMPT_BIT ((uint64_t)1 << 63)
#define UNANSWERED_BIT ((uint64_t)1 << 62)
#define BITS (EXEMPT_BIT | UNANSWERED_BIT)

static uint64_t sequence_of(const struct keymap_entry *stored)
{
    return stored->number & ~BITS;
}

void journal_init(struct journal *journal, journal_listener *listener)
{
    pthread_mutex_init(&journal->lock, NULL);
    keymap_init(&journal->keys);
    journal->listener = listener;
}

void journal_destroy(struct journal *journal)
{
    keymap_clear(&journal->keys);
    pthread_mutex_destroy(&journal->lock);
}

void journal_configure(struct journal *journal, size_t limit, bool flush_on_overflow)
{
    pthread_mutex_lock(&journal->lock);
    journal->limit = limit;
    journal->flush_on_overflow = flush_on_overflow;
    pthread_mutex_unlock(&journal->lock);
}

static void unlock_after_change(struct journal *journal)
{
    bool was_empty = journal->size == 0;
    bool is_empty = journal->keys.count == 0 && journal->flush_sequence == 0;
    journal->size = MAX(journal->keys.count, (size_t)!is_empty);
    journal->has_overflowed &= !is_empty;
    if (is_empty != was_empty && journal->listener)
        journal->listener(journal, is_empty ? JOURNAL_EMPTIED : JOURNAL_FIRST_ENTRY);
    pthread_mutex_unlock(&journal->lock);
}

static void make_flush_pending(struct journal *journal)
{
    if (!journal->flush_sequence)
        journal->flush_pending_since = clock_now();
    journal->flush_sequence = ++journal->last_sequence;
}

static void overflow(struct journal *journal)
{
    if (journal_overflow_flushes(journal))
        make_flush_pending(journal);
    if (journal->has_overflowed)
        return;
    journal->has_overflowed = true;
    journal->overflows++;
    if (journal->listener)
        journal->listener(journal, JOURNAL_OVERFLOWED);
}

static bool add_key(struct journal *journal, const struct journal_entry *entry)
{
    size_t count = journal->keys.count;
    bool is_exempt = entry->is_exempt && journal->exempt_count < JOURNAL_EXEMPT_MAX;
    bool has_room = is_exempt || count - journal->exempt_count <
                                     journal->limit + (journal->has_grace ? JOURNAL_GRACE_KEYS : 0);
    struct keymap_entry *stored =
        has_room ? keymap_add(&journal->keys, entry->key) : keymap_find(&journal->keys, entry->key);
    if (!stored)
        return false;
    if (is_exempt && journal->keys.count > count) {
        stored->number = EXEMPT_BIT;
        journal->exempt_count++;
    }
    stored->number =
        (stored->number & BITS) | (entry->is_unanswered ? UNANSWERED_BIT : 0) | ++journal->last_sequence;
    return true;
}

bool journal_add(struct journal *journal, const struct journal_entry *entry)
{
    pthread_mutex_lock(&journal->lock);
    bool fits = entry->is_flush || add_key(journal, entry);
    if (!fits)
        overflow(journal);
    if (entry->is_flush) {
        make_flush_pending(journal);
        journal->flush_time = entry->flush_time;
    }
    unlock_after_change(journal);
    return fits;
}

void journal_merge(struct journal *journal, struct journal *from)
{
    struct journal_batch *batch = journal_list(from, JOURNAL_ALL, SIZE_MAX);
    for (size_t i = 0; batch && i < batch->count; i++) {
        batch->entries[i].is_exempt = true;
        journal_add(journal, &batch->entries[i]);
    }
    if (!batch && from->size) {
        pthread_mutex_lock(&journal->lock);
        overflow(journal);
        unlock_after_change(journal);
    }
    free(batch);
}

bool journal_contains(struct journal *journal, struct slice key)
{
    if (journal->size == 0)
        return false;
    pthread_mutex_lock(&journal->lock);
    bool contains = journal->flush_sequence || keymap_find(&journal->keys, key);
    pthread_mutex_unlock(&journal->lock);
    return contains;
}

struct journal_sequences journal_find(struct journal *journal, struct slice key)
{
    pthread_mutex_lock(&journal->lock);
    const struct keymap_entry *stored = key.size ? keymap_find(&journal->keys, key) : NULL;
    struct journal_sequences found = { stored ? sequence_of(stored) : 0, journal->flush_sequence };
    pthread_mutex_unlock(&journal->lock);
    return found;
}

micros journal_flush_pending_since(struct journal *journal)
{
    pthread_mutex_lock(&journal->lock);
    micros since = journal->flush_sequence ? journal->flush_pending_since : 0;
    pthread_mutex_unlock(&journal->lock);
    return since;
}

uint64_t journal_last_sequence(struct journal *journal)
{
    pthread_mutex_lock(&journal->lock);
    uint64_t sequence = journal->last_sequence;
    pthread_mutex_unlock(&journal->lock);
    return sequence;
}

/* The first key from `stored` on whose sequence number is up to `newest`, or NULL. */
static const struct keymap_entry *skip_newer(const struct keymap_entry *stored, uint64_t newest)
{
    while (stored && sequence_of(stored) > newest)
        stored = TAILQ_NEXT(stored, order);
    return stored;
}

/*
 * Returns an empty batch with room for what journal_list takes, and sets `count`. The keys follow the
 * entries.
 */
static struct journal_batch *batch_new(const struct journal *journal, uint64_t newest, size_t most,
                                       size_t *count)
{
    size_t key_bytes = 0;
    *count = journal->flush_sequence && newest == JOURNAL_ALL;
    for (const struct keymap_entry *stored = TAILQ_FIRST(&journal->keys.entries);
         *count < most && (stored = skip_newer(stored, newest)); stored = TAILQ_NEXT(stored, order)) {
        key_bytes += stored->key.size;
        ++*count;
    }
    size_t size = sizeof(struct journal_batch) + *count * sizeof(struct journal_entry) + key_bytes;
    return *count ? calloc(1, size) : NULL;
}

static void batch_fill(struct journal_batch *batch, const struct journal *journal, uint64_t newest,
                       size_t count)
{
    char *room = (char *)&batch->entries[count];
    if (journal->flush_sequence && newest == JOURNAL_ALL)
        batch->entries[batch->count++] = (struct journal_entry){ .is_flush = true,
                                                                 .flush_time = journal->flush_time,
                                                                 .sequence = journal->flush_sequence };
    for (const struct keymap_entry *stored = TAILQ_FIRST(&journal->keys.entries);
         batch->count < count && (stored = skip_newer(stored, newest)); stored = TAILQ_NEXT(stored, order)) {
        batch->entries[batch->count++] =
            (struct journal_entry){ .key = { room, stored->key.size }, .sequence = sequence_of(stored) };
        room = mempcpy(room, stored->key.data, stored->key.size);
    }
}

struct journal_batch *journal_list(struct journal *journal, uint64_t newest, size_t most)
{
    size_t count;
    pthread_mutex_lock(&journal->lock);
    struct journal_batch *batch = batch_new(journal, newest, most, &count);
    if (batch)
        batch_fill(batch, journal, newest, count);
    pthread_mutex_unlock(&journal->lock);
    return batch;
}

void journal_postpone(struct journal *journal, const struct journal_entry *entry)
{
    pthread_mutex_lock(&journal->lock);
    struct keymap_entry *stored = entry->is_flush ? NULL : keymap_find(&journal->keys, entry->key);
    if (stored)
        keymap_move_to_end(&journal->keys, stored);
    pthread_mutex_unlock(&journal->lock);
}

/* A key that has one of `kept_bits` stays. */
static void remove_entry(struct journal *journal, const struct journal_entry *entry, uint64_t kept_bits)
{
    pthread_mutex_lock(&journal->lock);
    struct keymap_entry *stored = entry->is_flush ? NULL : keymap_find(&journal->keys, entry->key);
    if (stored && sequence_of(stored) == entry->sequence && !(stored->number & kept_bits)) {
        journal->exempt_count -= (stored->number & EXEMPT_BIT) != 0;
        keymap_remove(&journal->keys, stored);
    }
    if (entry->is_flush && journal->flush_sequence == entry->sequence)
        journal->flush_sequence = 0;
    unlock_after_change(journal);
}

void journal_remove(struct journal *journal, const struct journal_entry *entry)
{
    remove_entry(journal, entry, 0);
}

void journal_remove_delivered(struct journal *journal, const struct journal_entry *entry)
{
    remove_entry(journal, entry, UNANSWERED_BIT);
}
