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
    backend_journal_exempt_key(entry->pointer, entry->key);
}

static void evict_oldest(struct failover_keys *keys)
{
    struct keymap_entry *oldest = TAILQ_FIRST(&keys->stand_ins.entries);
    journal_at_stand_in(oldest);
    forget(keys, oldest);
}

void failover_keys_destroy(struct failover_keys *keys)
{
    while (keys->stand_ins.count)
        evict_oldest(keys);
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

/* Returns NULL if memory runs out. */
static struct keymap_entry *remember(struct keymap *stand_ins, struct slice key, struct backend *stand_in)
{
    struct keymap_entry *entry = keymap_add(stand_ins, key);
    if (entry)
        keymap_move_to_end(stand_ins, entry);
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
    struct keymap_entry *entry = remember(&keys->stand_ins, key, stand_in);
    /*
     * The owner may have come up while the write was under way, and the review after that could not see this
     * key. A key that is not remembered could never be journaled later, so it is now.
     */
    if (entry)
        review(keys, entry, finder);
    else
        backend_journal_exempt_key(stand_in, key);
    while (keys->stand_ins.count > limit)
        evict_oldest(keys);
    pthread_mutex_unlock(&keys->lock);
}

bool failover_keys_contain(struct failover_keys *keys, struct slice key, const struct backend *stand_in)
{
    pthread_mutex_lock(&keys->lock);
    const struct keymap_entry *entry = keymap_find(&keys->stand_ins, key);
    bool contains = entry && entry->pointer == stand_in;
    pthread_mutex_unlock(&keys->lock);
    return contains;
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

bool failover_keys_review_batch(struct failover_keys *keys, struct role_finder finder, size_t *kept)
{
    struct keymap *map = &keys->stand_ins;
    pthread_mutex_lock(&keys->lock);
    bool has_many = map->count > *kept + FAILOVER_KEYS_BATCH;
    for (size_t i = 0; has_many && i < FAILOVER_KEYS_BATCH; i++) {
        struct keymap_entry *entry = TAILQ_FIRST(&map->entries);
        size_t count = map->count;
        keymap_move_to_end(map, entry);
        review(keys, entry, finder);
        *kept += map->count == count;
    }
    pthread_mutex_unlock(&keys->lock);
    return has_many;
}
