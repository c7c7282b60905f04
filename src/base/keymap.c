#include "base/keymap.h"

#include <search.h>
#include <stdlib.h>

/* An entry starts with its key, so either can be compared. */
static int compare_keys(const void *left, const void *right)
{
    const struct slice *a = left, *b = right;
    if (a->size != b->size)
        return a->size < b->size ? -1 : 1;
    return memcmp(a->data, b->data, a->size);
}

void keymap_init(struct keymap *map)
{
    *map = (struct keymap){ 0 };
    TAILQ_INIT(&map->entries);
}

void keymap_clear(struct keymap *map)
{
    tdestroy(map->tree, free);
    keymap_init(map);
}

struct keymap_entry *keymap_find(const struct keymap *map, struct slice key)
{
    struct keymap_entry **node = tfind(&key, &map->tree, compare_keys);
    return node ? *node : NULL;
}

struct keymap_entry *keymap_add(struct keymap *map, struct slice key)
{
    struct keymap_entry *entry = keymap_find(map, key);
    if (entry)
        return entry;
    entry = malloc(sizeof *entry + key.size);
    if (!entry)
        return NULL;
    *entry = (struct keymap_entry){ .key = { entry->key_bytes, key.size } };
    memcpy(entry->key_bytes, key.data, key.size);
    if (!tsearch(entry, &map->tree, compare_keys)) {
        free(entry);
        return NULL;
    }
    TAILQ_INSERT_TAIL(&map->entries, entry, order);
    map->count++;
    return entry;
}

void keymap_remove(struct keymap *map, struct keymap_entry *entry)
{
    tdelete(entry, &map->tree, compare_keys);
    TAILQ_REMOVE(&map->entries, entry, order);
    map->count--;
    free(entry);
}

void keymap_move_to_end(struct keymap *map, struct keymap_entry *entry)
{
    TAILQ_REMOVE(&map->entries, entry, order);
    TAILQ_INSERT_TAIL(&map->entries, entry, order);
}
