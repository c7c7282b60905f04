#include "base/text.h"

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>

/* Makes room for `size` more bytes and a NUL. */
static bool reserve(struct text *text, size_t size)
{
    if (text->failed)
        return false;
    size_t needed = text->size + size + 1;
    if (needed <= text->capacity)
        return true;
    size_t capacity = MAX(needed, 2 * text->capacity);
    char *data = realloc(text->data, capacity);
    if (!data) {
        text->failed = true;
        return false;
    }
    text->data = data;
    text->capacity = capacity;
    return true;
}

void text_add(struct text *text, struct slice bytes)
{
    if (!reserve(text, bytes.size))
        return;
    if (bytes.size)
        memcpy(text->data + text->size, bytes.data, bytes.size);
    text->size += bytes.size;
    text->data[text->size] = '\0';
}

void text_printf(struct text *text, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    int size = vsnprintf(NULL, 0, format, arguments);
    va_end(arguments);
    if (size < 0 || !reserve(text, (size_t)size))
        return;
    va_start(arguments, format);
    text->size += (size_t)vsnprintf(text->data + text->size, (size_t)size + 1, format, arguments);
    va_end(arguments);
}

void text_add_escaped(struct text *text, struct slice bytes, enum escape_style style)
{
    if (reserve(text, bytes.size * ESCAPE_GROWTH))
        text->size += escape(bytes, style, text->data + text->size, text->capacity - text->size);
}

void text_free(struct text *text)
{
    free(text->data);
    *text = (struct text){ 0 };
}
