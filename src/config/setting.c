#include "config/setting.h"

#include "config/suggest.h"

const struct setting *schema_find(const struct schema *schema, const char *key)
{
    for (const struct setting *setting = schema->settings; setting->key; setting++)
        if (is_keyword(key, setting->key))
            return setting;
    return NULL;
}

static bool read_setting(struct loader *loader, const struct field *field, const struct setting *setting,
                         void *object)
{
    return setting->read(loader, field, setting, (char *)object + setting->offset);
}

bool schema_apply_defaults(struct loader *loader, const struct field *field, const struct schema *schema,
                           void *object)
{
    for (const struct setting *setting = schema->settings; setting->key; setting++) {
        struct node value = { .kind = NODE_TEXT, .text = setting->default_text };
        struct field default_text = { field, setting->key, &value, field->line };
        if (setting->default_text && !read_setting(loader, &default_text, setting, object))
            return false;
    }
    return true;
}

static bool refuse_with_known_keys(struct loader *loader, const struct field *field,
                                   const struct schema *schema)
{
    struct text keys = { 0 };
    for (const struct setting *setting = schema->settings; setting->key; setting++)
        text_printf(&keys, "%s%s", keys.size ? ", " : "", setting->key);
    loader_error(loader, field, "unknown key; expected one of %s", text_slice(&keys).data);
    text_free(&keys);
    return false;
}

static bool refuse_unknown(struct loader *loader, const struct field *field, const struct schema *schema)
{
    for (const struct misplaced_key *stray = schema->misplaced; stray && stray->key; stray++)
        if (is_keyword(field->key, stray->key))
            return REFUSE(loader, field, "unknown key; %s", stray->advice);
    struct suggestion suggestion = { .typed = field->key };
    for (const struct setting *setting = schema->settings; setting->key; setting++)
        suggestion_consider(&suggestion, setting->key);
    if (suggestion.best)
        return REFUSE(loader, field, "unknown key; did you mean \"%s\"?", suggestion.best);
    return refuse_with_known_keys(loader, field, schema);
}

static uint64_t bit_of(const struct schema *schema, const struct setting *setting)
{
    return (uint64_t)1 << (setting - schema->settings);
}

/* `seen` has a bit for each setting that was read. */
static bool read_entry(struct loader *loader, const struct field *parent, size_t index,
                       const struct schema *schema, void *object, uint64_t *seen)
{
    struct field field = field_at(parent, index);
    const struct setting *setting = schema_find(schema, field.key);
    if (!setting && schema->ignores && schema->ignores(&field))
        return true;
    if (!setting) {
        field.value = NULL; /* it is not at fault, and may be a password */
        return refuse_unknown(loader, &field, schema);
    }
    /* The document has no key twice, but to YAML a key in another letter case is another key. */
    if (*seen & bit_of(schema, setting)) {
        struct field first = field_child(parent, setting->key);
        return parent->value->entries[index].is_merged ||
               REFUSE(loader, &field, "duplicate key%s", loader_first_seen(&first).text);
    }
    *seen |= bit_of(schema, setting);
    return read_setting(loader, &field, setting, object);
}

bool schema_read(struct loader *loader, const struct field *field, const struct schema *schema, void *object)
{
    if (!field_is(field, NODE_MAPPING))
        return EXPECTED(loader, field, "a mapping with keys such as \"%s:\"", schema->settings[0].key);
    if (!schema_apply_defaults(loader, field, schema, object))
        return false;
    uint64_t seen = 0;
    for (size_t i = 0; i < field->value->count; i++)
        if (!read_entry(loader, field, i, schema, object, &seen))
            return false;
    for (const struct setting *setting = schema->settings; setting->key; setting++)
        if (setting->required && !(seen & bit_of(schema, setting)))
            return REFUSE(loader, field, "the key \"%s\" is missing; expected %s", setting->key,
                          setting->required);
    return true;
}
