/* Builds a document's tree from the parser's events, and stops at the first one that passes a limit. */
#pragma once

#include "base/arena.h"
#include "base/set.h"
#include "config/limits.h"
#include "config/yaml/node.h"
#include "config/yaml/source.h"

/* The size of a part of the document, with every alias written out. */
struct extent {
    size_t values;
    size_t bytes;
};

/* A list or a mapping that has not ended yet. */
struct open_node {
    struct node *node;
    unsigned line;
    const char *anchor;
    struct extent before; /* the document's, when this began */
    struct entry *entries;
    size_t count;
    size_t capacity;
    bool awaits_value; /* the last entry has only its key */
};

struct tree {
    struct arena *arena;
    struct syntax_error *syntax;
    const struct node *root; /* NULL until it is complete */
    struct open_node open[CONFIG_DEPTH_MAX];
    size_t depth;
    struct extent extent;
    struct set anchors;
    struct span event;    /* of the one being added; the caller sets it */
    unsigned content_end; /* of the last scalar, alias or closing bracket */
};

/* Nodes go to `arena`, and the reason for a failure to `syntax`. */
void tree_init(struct tree *tree, struct arena *arena, struct syntax_error *syntax);

/* Frees all but the nodes. */
void tree_finish(struct tree *tree);

/* One function for each event. `anchor` may be NULL. No argument is kept. */
bool tree_add_scalar(struct tree *tree, enum node_kind kind, struct slice text, const char *anchor,
                     unsigned line);
bool tree_add_alias(struct tree *tree, const char *anchor, unsigned line);
bool tree_open(struct tree *tree, enum node_kind kind, const char *anchor, unsigned line);
bool tree_close(struct tree *tree);
