/*
 * A YAML document as a tree that knows its lines. Aliases and merge keys are resolved, no mapping has a key
 * twice, and the whole is within the limits of limits.h even when each alias is counted in full.
 */
#pragma once

#include "base/arena.h"
#include "config/yaml/source.h"

enum node_kind { NODE_NULL, NODE_TEXT, NODE_LIST, NODE_MAPPING };

/* A key with its value, or an item of a list. */
struct entry {
    const char *key; /* NULL in a list */
    const struct node *value;
    unsigned line;
    bool is_merged; /* it came through a merge key; such entries follow the mapping's own */
};

struct node {
    enum node_kind kind;
    bool is_aliased;  /* an alias refers to it */
    const char *text; /* as written, whatever type YAML would give it; "" for a list or a mapping */
    const struct entry *entries;
    size_t count;
};

/* Returns the root, which lives in `arena`, or NULL. An empty file gives a NODE_NULL. */
const struct node *document_parse(struct slice bytes, struct arena *arena, struct syntax_error *syntax);
