/* A set of borrowed items, for finding duplicates. It is a balanced tree, so no choice of keys slows it. */
#pragma once

/* Start it as { .compare = ... }. */
struct set {
    int (*compare)(const void *a, const void *b);
    void *root;
};

/*
 * Returns the equal item that the set already holds, else adds and returns `item`. Returns NULL if memory
 * runs out.
 */
const void *set_add(struct set *set, const void *item);

/* Returns the item that equals `item`, or NULL. */
const void *set_find(const struct set *set, const void *item);

/* Empties the set. Its items are not freed. */
void set_clear(struct set *set);
