#include "config/field.h"

#include <strings.h>

#include "config/limits.h"

struct field field_at(const struct field *parent, size_t index)
{
    const struct entry *entry = &parent->value->entries[index];
    return (struct field){ parent, entry->key, entry->value, entry->line };
}

struct field field_child(const struct field *parent, const char *key)
{
    for (size_t i = 0; field_is(parent, NODE_MAPPING) && i < parent->value->count; i++)
        if (is_keyword(parent->value->entries[i].key, key))
            return field_at(parent, i);
    return (struct field){ parent, key, NULL, parent->line };
}

bool field_is(const struct field *field, enum node_kind kind)
{
    return field->value && field->value->kind == kind;
}

void field_add_path(const struct field *field, struct text *out)
{
    const char *keys[CONFIG_DEPTH_MAX];
    size_t count = 0;
    for (; field && count < COUNT_OF(keys); field = field->parent)
        if (field->key)
            keys[count++] = field->key;
    while (count--)
        text_printf(out, "%.60s%s", keys[count], count ? "." : "");
}

/* The size of the space that starts or ends `text`, or 0. */
static size_t space_size(struct slice text, bool at_end)
{
    static const char *const SPACES[] = { " ", "\t", "\n", "\r", "\u00a0" };
    for (size_t i = 0; i < COUNT_OF(SPACES); i++) {
        struct slice space = slice_of(SPACES[i]);
        if (text.size >= space.size &&
            slice_starts_with(slice_after(text, at_end ? text.size - space.size : 0), space))
            return space.size;
    }
    return 0;
}

struct slice trimmed(const char *text)
{
    struct slice rest = slice_of(text);
    for (size_t size; (size = space_size(rest, false));)
        rest = slice_after(rest, size);
    for (size_t size; (size = space_size(rest, true));)
        rest.size -= size;
    return rest;
}

bool is_keyword(const char *text, const char *keyword)
{
    struct slice word = trimmed(text);
    return word.size == strlen(keyword) && strncasecmp(word.data, keyword, word.size) == 0;
}
