#include "topology/failover_keys.h"

void failover_keys_init(struct failover_keys *keys)
{
    pthread_mutex_init(&keys->lock, NULL);
    keymap_init(&keys->stand_ins);
}

static void forget(struct failover_keys *keys, struct keymap_entry *entry)
{
    backend_release(entry->pointer);
    keymap_remove(&keys->stand_ins, entry);
}

static void journal_at_stand_in(const struct keymap_entry *entry)
{
    struct backend *stand_in = entry->pointer;
    journal_add(&stand_in->journal, entry->key);
}

void failover_keys_destroy(struct failover_keys *keys)
{
    for (struct keymap_entry *entry; (entry = TAILQ_FIRST(&keys->stand_ins.entries));) {
        journal_at_stand_in(entry);
        forget(keys, entry);
    }
    pthread_mutex_destroy(&keys->lock);
}

static void review(struct failover_keys *keys, struct keymap_entry *entry, struct role_finder finder)
{
    enum key_role role = finder.role_of(finder.context, entry->key, entry->pointer);
    if (role == ROLE_NONE)
        journal_at_stand_in(entry);
    if (role != ROLE_STAND_IN)
        forget(keys, entry);
}

/* Returns NULL if there is no room. */
static struct keymap_entry *remember(struct keymap *stand_ins, struct slice key, struct backend *stand_in,
                                     size_t limit)
{
    struct keymap_entry *entry =
        stand_ins->count < limit ? keymap_add(stand_ins, key) : keymap_find(stand_ins, key);
    if (!entry || entry->pointer == stand_in)
        return entry;
    if (entry->pointer) {
        journal_at_stand_in(entry); /* the previous stand-in has missed this write */
        backend_release(entry->pointer);
    }
    entry->pointer = backend_hold(stand_in);
    return entry;
}

void failover_keys_add(struct failover_keys *keys, struct slice key, struct backend *stand_in, size_t limit,
                       struct role_finder finder)
{
    pthread_mutex_lock(&keys->lock);
    struct keymap_entry *entry = remember(&keys->stand_ins, key, stand_in, limit);
    /*
     * The owner may have come up while the write was under way, and the review after that could not see this
     * key. A key that is not remembered could never be journaled later, so it is now.
     */
    if (entry)
        review(keys, entry, finder);
    else
        journal_add(&stand_in->journal, key);
    pthread_mutex_unlock(&keys->lock);
}

void failover_keys_review(struct failover_keys *keys, struct role_finder finder)
{
    pthread_mutex_lock(&keys->lock);
    for (struct keymap_entry *next, *entry = TAILQ_FIRST(&keys->stand_ins.entries); entry; entry = next) {
        next = TAILQ_NEXT(entry, order);
        review(keys, entry, finder);
    }
    pthread_mutex_unlock(&keys->lock);
}
