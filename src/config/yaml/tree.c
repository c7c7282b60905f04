#include "config/yaml/tree.h"

#include <stdlib.h>

#define MERGE_KEY "<<"

struct anchor {
    const char *name;
    struct node *node;
    struct extent extent;
};

/* A mapping's entries, while those of its merge key are being added. */
struct gathering {
    struct entry *entries;
    size_t count;
    struct set keys;
};

static int compare_anchors(const void *a, const void *b)
{
    return strcmp(((const struct anchor *)a)->name, ((const struct anchor *)b)->name);
}

static int compare_keys(const void *a, const void *b)
{
    return strcmp(((const struct entry *)a)->key, ((const struct entry *)b)->key);
}

static bool out_of_memory(struct tree *tree)
{
    return SYNTAX_FAIL(tree->syntax, 0, "out of memory");
}

void tree_init(struct tree *tree, struct arena *arena, struct syntax_error *syntax)
{
    *tree = (struct tree){ .arena = arena, .syntax = syntax, .anchors.compare = compare_anchors };
}

void tree_finish(struct tree *tree)
{
    while (tree->depth)
        free(tree->open[--tree->depth].entries);
    set_clear(&tree->anchors);
}

static bool grow(struct tree *tree, struct extent extent, unsigned line)
{
    tree->extent.values += extent.values;
    tree->extent.bytes += extent.bytes;
    if (tree->extent.values > CONFIG_VALUES_MAX)
        return SYNTAX_FAIL(tree->syntax, line,
                           "with its aliases written out, the file passes the limit of %d values",
                           CONFIG_VALUES_MAX);
    if (tree->extent.bytes > CONFIG_BYTES_MAX)
        return SYNTAX_FAIL(tree->syntax, line,
                           "with its aliases written out, the file passes the limit of %d MB",
                           CONFIG_BYTES_MAX >> 20);
    return true;
}

/* An anchor that is defined again stands for the new node from then on. */
static bool define_anchor(struct tree *tree, const char *name, struct node *node, struct extent extent)
{
    struct anchor *anchor = arena_array(tree->arena, 1, sizeof *anchor);
    if (!anchor || !(anchor->name = arena_string(tree->arena, slice_of(name))))
        return out_of_memory(tree);
    anchor = (struct anchor *)set_add(&tree->anchors, anchor);
    if (!anchor)
        return out_of_memory(tree);
    anchor->node = node;
    anchor->extent = extent;
    return true;
}

static bool append(struct tree *tree, struct open_node *parent, struct entry entry)
{
    if (parent->count == parent->capacity) {
        size_t capacity = MAX(8, 2 * parent->capacity);
        struct entry *entries = realloc(parent->entries, capacity * sizeof *entries);
        if (!entries)
            return out_of_memory(tree);
        parent->entries = entries;
        parent->capacity = capacity;
    }
    parent->entries[parent->count++] = entry;
    return true;
}

/* Makes a complete node the root, or the next item, key or value of the innermost open one. */
static bool attach(struct tree *tree, const struct node *node, unsigned line, bool is_alias)
{
    if (tree->depth == 0) {
        tree->root = node;
        return true;
    }
    struct open_node *parent = &tree->open[tree->depth - 1];
    if (parent->node->kind == NODE_LIST)
        return append(tree, parent, (struct entry){ .value = node, .line = line });
    if (parent->awaits_value) {
        struct entry *entry = &parent->entries[parent->count - 1];
        entry->value = node;
        entry->is_alias = is_alias;
        entry->alias_start = tree->event.start;
        entry->span.end = tree->content_end;
        parent->node->entries_span = (struct span){ parent->entries[0].span.start, tree->content_end };
        parent->awaits_value = false;
        return true;
    }
    if (node->kind == NODE_LIST || node->kind == NODE_MAPPING)
        return SYNTAX_FAIL(
            tree->syntax, line,
            "expected a key, got a list or a mapping; text that starts with [ or { needs quotes");
    parent->awaits_value = true;
    return append(tree, parent, (struct entry){ .key = node->text, .line = line, .span = tree->event });
}

bool tree_add_scalar(struct tree *tree, enum node_kind kind, struct slice text, const char *anchor,
                     unsigned line)
{
    struct extent extent = { 1, text.size };
    if (!grow(tree, extent, line))
        return false;
    if (memchr(text.data, '\0', text.size))
        return SYNTAX_FAIL(tree->syntax, line, "expected text, got the control character 0x00");
    struct node *node = arena_array(tree->arena, 1, sizeof *node);
    if (!node || !(node->text = arena_string(tree->arena, text)))
        return out_of_memory(tree);
    node->kind = kind;
    tree->content_end = tree->event.end;
    return (!anchor || define_anchor(tree, anchor, node, extent)) && attach(tree, node, line, false);
}

bool tree_add_alias(struct tree *tree, const char *anchor, unsigned line)
{
    const struct anchor *found = set_find(&tree->anchors, &(struct anchor){ .name = anchor });
    if (!found)
        return SYNTAX_FAIL(tree->syntax, line,
                           "the alias *%.60s needs an anchor &%.60s on a value that ends before it", anchor,
                           anchor);
    found->node->is_aliased = true;
    tree->content_end = tree->event.end;
    return grow(tree, found->extent, line) && attach(tree, found->node, line, true);
}

bool tree_open(struct tree *tree, enum node_kind kind, const char *anchor, unsigned line)
{
    if (tree->depth == CONFIG_DEPTH_MAX)
        return SYNTAX_FAIL(tree->syntax, line, "lists and mappings are nested deeper than the limit of %d",
                           CONFIG_DEPTH_MAX);
    struct open_node open = { .line = line, .before = tree->extent };
    open.node = arena_array(tree->arena, 1, sizeof *open.node);
    if (!open.node || (anchor && !(open.anchor = arena_string(tree->arena, slice_of(anchor)))))
        return out_of_memory(tree);
    *open.node = (struct node){ .kind = kind, .text = "" };
    tree->open[tree->depth++] = open;
    return grow(tree, (struct extent){ .values = 1 }, line);
}

static bool refuse_duplicate(struct tree *tree, const struct entry *entry, const struct entry *first)
{
    tree->syntax->duplicate_key = entry->key;
    tree->syntax->is_at_top_level = tree->depth == 0;
    return SYNTAX_FAIL(tree->syntax, entry->line, "duplicate key \"%.60s\"; the first is on line %u",
                       entry->key, first->line);
}

/* Adds each of a mapping's own keys to `keys`, and finds its merge key, if it has one. */
static bool check_keys(struct tree *tree, const struct open_node *open, struct set *keys,
                       const struct entry **merge)
{
    for (const struct entry *entry = open->entries; entry && entry < open->entries + open->count; entry++) {
        const struct entry *first = set_add(keys, entry);
        if (!first)
            return out_of_memory(tree);
        if (first != entry)
            return refuse_duplicate(tree, entry, first);
        if (strcmp(entry->key, MERGE_KEY) == 0)
            *merge = entry;
    }
    return true;
}

/* The mappings that a merge key names: its value, or each item of it. */
static struct node merge_sources(const struct entry *merge)
{
    if (merge && merge->value->kind == NODE_LIST)
        return *merge->value;
    return (struct node){ .entries = merge, .count = merge != NULL };
}

/* A key that is already there wins. */
static bool merge_mapping(struct tree *tree, struct gathering *gathering, const struct entry *source)
{
    if (source->value->kind != NODE_MAPPING)
        return SYNTAX_FAIL(tree->syntax, source->line,
                           "expected a mapping or a list of mappings after " MERGE_KEY);
    for (size_t i = 0; i < source->value->count; i++) {
        struct entry *entry = &gathering->entries[gathering->count];
        *entry = source->value->entries[i];
        entry->is_merged = true;
        const struct entry *first = set_add(&gathering->keys, entry);
        if (!first)
            return out_of_memory(tree);
        gathering->count += first == entry;
    }
    return true;
}

static bool gather_entries(struct tree *tree, const struct open_node *open, struct gathering *gathering)
{
    const struct entry *merge = NULL;
    if (open->node->kind == NODE_MAPPING && !check_keys(tree, open, &gathering->keys, &merge))
        return false;
    struct node sources = merge_sources(merge);
    size_t most = open->count;
    for (size_t i = 0; i < sources.count; i++)
        most += sources.entries[i].value->count;
    gathering->entries = arena_array(tree->arena, most, sizeof *gathering->entries);
    if (!gathering->entries)
        return out_of_memory(tree);

    for (size_t i = 0; i < open->count; i++)
        if (&open->entries[i] != merge)
            gathering->entries[gathering->count++] = open->entries[i];
    for (size_t i = 0; i < sources.count; i++)
        if (!merge_mapping(tree, gathering, &sources.entries[i]))
            return false;
    return true;
}

bool tree_close(struct tree *tree)
{
    struct open_node open = tree->open[--tree->depth];
    struct gathering gathering = { .keys.compare = compare_keys };
    bool ok = gather_entries(tree, &open, &gathering);
    set_clear(&gathering.keys);
    free(open.entries);
    if (!ok)
        return false;
    open.node->entries = gathering.entries;
    open.node->count = gathering.count;
    /* A block ends with no character of its own, and only where the next thing starts. */
    open.node->is_flow = tree->event.end > tree->event.start;
    if (open.node->is_flow)
        tree->content_end = tree->event.end;
    struct extent extent = { tree->extent.values - open.before.values,
                             tree->extent.bytes - open.before.bytes };
    return (!open.anchor || define_anchor(tree, open.anchor, open.node, extent)) &&
           attach(tree, open.node, open.line, false);
}
