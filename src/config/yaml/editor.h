/* Sets keys in a document by changing its text, so that its comments and its formatting stay. */
#pragma once

#include <stdint.h>

#include "config/yaml/document.h"
#include "config/yaml/writer.h"

/* Start it as { 0 }. */
struct editor {
    const struct node *root; /* of the document as it was opened */
    struct text original;    /* in UTF-8 */
    uint32_t *offsets;       /* into `original`, for each of the nodes' positions */
    struct edit *edits;      /* in the order of the text */
    struct arena arena;
};

/* Either way, the caller calls editor_close. */
bool editor_open(struct editor *editor, struct slice bytes, struct syntax_error *syntax);
void editor_close(struct editor *editor);

typedef void value_writer(struct writer *writer, const void *context);

/*
 * Adds or replaces `key` in the value of `owner`, a mapping that is not empty. Call it at most once for each
 * owner. If an alias refers to that mapping, the alias gets the key too. Returns false if memory runs out.
 */
bool editor_set(struct editor *editor, const struct entry *owner, const char *key, value_writer *write,
                const void *context);

/* Adds the text, with the changes so far, to `out`. */
void editor_render(const struct editor *editor, struct text *out);
