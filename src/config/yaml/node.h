/* The nodes of a parsed YAML document. */
#pragma once

#include <stdbool.h>
#include <stddef.h>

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
