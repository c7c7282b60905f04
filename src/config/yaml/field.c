#include "config/yaml/field.h"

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

static bool is_space(char byte)
{
    return byte == ' ' || byte == '\t' || byte == '\n' || byte == '\r';
}

static bool is_no_break_space(const char *start)
{
    return start[0] == '\xc2' && start[1] == '\xa0';
}

struct slice trimmed(const char *text)
{
    while (is_space(*text) || is_no_break_space(text))
        text += is_space(*text) ? 1 : 2;
    size_t size = strlen(text);
    while (size > 1 && (is_space(text[size - 1]) || is_no_break_space(text + size - 2)))
        size -= is_space(text[size - 1]) ? 1 : 2;
    return (struct slice){ text, size };
}

bool is_keyword(const char *text, const char *keyword)
{
    struct slice word = trimmed(text);
    return word.size == strlen(keyword) && strncasecmp(word.data, keyword, word.size) == 0;
}
