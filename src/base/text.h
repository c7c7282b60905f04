/*
 * A growing string, for reports and other text off the request path. Start it as { 0 }. If memory runs out,
 * `failed` is set and later additions do nothing, so a writer checks once, at the end.
 */
#pragma once

#include "base/escape.h"
#include "base/macros.h"
#include "base/slice.h"

struct text {
    char *data; /* ends in a NUL; NULL until something is added */
    size_t size;
    size_t capacity;
    bool failed;
};

void text_add(struct text *text, struct slice bytes);
void text_printf(struct text *text, const char *format, ...) PRINTF_LIKE(2);
void text_add_escaped(struct text *text, struct slice bytes, enum escape_style style);

/* Frees the memory and leaves the text empty. */
void text_free(struct text *text);

static inline struct slice text_slice(const struct text *text)
{
    return (struct slice){ text->data ? text->data : "", text->size };
}
