/* The nodes of a parsed YAML document. */
#pragma once

#include <stdbool.h>
#include <stddef.h>

enum node_kind { NODE_NULL, NODE_TEXT, NODE_LIST, NODE_MAPPING };

/* A part of the source, by libyaml's positions. */
struct span {
    unsigned start, end;
};

/* A key with its value, or an item of a list. */
struct entry {
    const char *key; /* NULL in a list */
    const struct node *value;
    unsigned line;
    bool is_merged; /* it came through a merge key; such entries follow the mapping's own */

    /* For a key with its value. */
    bool is_alias; /* the value is one */
    unsigned alias_start;
    struct span span;
};

struct node {
    enum node_kind kind;
    bool is_aliased;  /* an alias refers to it */
    const char *text; /* as written, whatever type YAML would give it; "" for a list or a mapping */
    const struct entry *entries;
    size_t count;

    /* For a mapping. */
    bool is_flow;
    struct span entries_span; /* of its own entries, a merge key included */
};
