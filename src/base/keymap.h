/*
 * A map from binary keys to a number or a pointer, which remembers the order of arrival. It is a balanced
 * tree, so no choice of keys can make it slow. Not safe for several threads at once.
 */
#pragma once

#include <stdint.h>
#include <sys/queue.h>

#include "base/slice.h"

struct keymap_entry {
    struct slice key;
    union {
        uint64_t number;
        void *pointer;
    };
    TAILQ_ENTRY(keymap_entry) order;
    char key_bytes[];
};

struct keymap {
    void *tree;
    size_t count;
    TAILQ_HEAD(, keymap_entry) entries; /* the oldest first */
};

void keymap_init(struct keymap *map);
void keymap_clear(struct keymap *map);

struct keymap_entry *keymap_find(const struct keymap *map, struct slice key);

/* Finds the entry or adds one, with a copy of the key and a zero value. Returns NULL if memory runs out. */
struct keymap_entry *keymap_add(struct keymap *map, struct slice key);

void keymap_remove(struct keymap *map, struct keymap_entry *entry);

/* Makes the entry the newest. */
void keymap_move_to_end(struct keymap *map, struct keymap_entry *entry);
