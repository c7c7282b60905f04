/* A value in a document together with the way to it, so that a message can name its line and its key. */
#pragma once

#include "base/text.h"
#include "config/yaml/node.h"

struct field {
    const struct field *parent; /* NULL for the root; it must outlive this field */
    const char *key;            /* NULL for the root and for an item of a list */
    const struct node *value;   /* NULL if the file does not give it */
    unsigned line;              /* the parent's if the file does not give it */
};

/* The entry at `index` of a list or a mapping. */
struct field field_at(const struct field *parent, size_t index);

/* The entry of a mapping whose key is the keyword `key`. */
struct field field_child(const struct field *parent, const char *key);

/* Whether the file gives the field as that kind of node. */
bool field_is(const struct field *field, enum node_kind kind);

/* Adds the keys that lead to the field, as in "pools.main.timeout". */
void field_add_path(const struct field *field, struct text *out);

/* `text` without the spaces around it, no-break spaces included. */
struct slice trimmed(const char *text);

/* Whether `text` is `keyword`, in any letter case and with any spaces around it. */
bool is_keyword(const char *text, const char *keyword);
