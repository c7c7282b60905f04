#include "config/resize.h"

#include "config/copies.h"
#include "config/dialect.h"
#include "config/timestamp.h"
#include "config/value.h"

#define UNDER_FROM "it belongs one level deeper, under \"from:\""
#define IN_THE_POOL "it belongs in the pool, beside \"resize:\""

static bool read_as_in_pool(struct loader *loader, const struct field *field, const struct setting *setting,
                            void *draft)
{
    const struct setting *own = schema_find(&NATIVE_POOL, setting->key);
    return own->read(loader, field, own, (char *)draft + own->offset);
}

static const struct setting FROM_SETTINGS[] = {
    { "backends", read_as_in_pool, .offset = 0 },
    { "placement", read_as_in_pool, .offset = 0 },
    { "hash", read_as_in_pool, .offset = 0 },
    { "hash_tag", read_as_in_pool, .offset = 0 },
    { "points", read_as_in_pool, .offset = 0 },
    { "point_name", read_as_in_pool, .offset = 0 },
    { "hash_skip_prefix", read_as_in_pool, .offset = 0 },
    { "order", read_as_in_pool, .offset = 0 },
    { "ketama_variant", read_as_in_pool, .offset = 0 },
    { "copies", read_as_in_pool, .offset = 0 },
    { 0 },
};

static const struct misplaced_key FROM_MISPLACED[] = {
    { "servers", "did you mean \"backends\"?" },
    { "distribution", "did you mean \"placement\"?" },
    { "discover", "a resize starts from a list; write the previous members under \"backends:\"" },
    { "at", "it belongs one level higher, beside \"from:\"" },
    { 0 },
};

static const struct setting SETTINGS[] = {
    { "at", read_timestamp, offsetof(struct resize_config, at),
      .required = "the time when keys begin to move, such as 2026-03-01T10:00:00Z" },
    { "from", read_later,
      .required = "the pool's previous backends, and any placement setting that differs" },
    { 0 },
};

static const struct misplaced_key MISPLACED[] = {
    { "backends", UNDER_FROM },
    { "placement", UNDER_FROM },
    { "copies", UNDER_FROM },
    { "warmup", IN_THE_POOL },
    { "sweep", IN_THE_POOL },
    { "to", "the pool's own \"backends:\" are what it changes to" },
    { 0 },
};

static bool read_from(struct loader *loader, struct draft *draft)
{
    static const struct schema FROM = { FROM_SETTINGS, FROM_MISPLACED, NULL };
    struct draft *from = loader_scratch(loader, 1, sizeof *from);
    if (!from)
        return false;
    *from = *draft;
    from->field = field_child(&draft->resize, "from");
    from->pool.placement = (struct placement_rules){ .kind = draft->pool.placement.kind };
    if (!schema_read(loader, &from->field, &FROM, from) || !copies_count_all(loader, from))
        return false;
    /* Another placement's options would be wrong for this one, or refused. */
    if (from->pool.placement.kind == draft->pool.placement.kind)
        placement_rules_fill(&from->pool.placement, &draft->pool.placement);
    draft->from = from;
    return true;
}

static bool is_empty(const struct field *field)
{
    return field->value->count == 0 && trimmed(field->value->text).size == 0;
}

static bool read_resize(struct loader *loader, struct draft *draft)
{
    static const struct schema RESIZE = { SETTINGS, MISPLACED, NULL };
    draft->resize = field_child(&draft->field, "resize");
    if (!draft->resize.value || says_off(&draft->resize) || is_empty(&draft->resize))
        return true;
    if (draft->pool.discover)
        return REFUSE(loader, &draft->resize,
                      "cannot be combined with discover, which schedules its own resizes as DNS changes");
    struct resize_config *resize = loader_array(loader, 1, sizeof *resize);
    if (!resize || !schema_read(loader, &draft->resize, &RESIZE, resize) || !read_from(loader, draft))
        return false;
    resize->placement = draft->from->pool.placement;
    resize->copies = draft->from->pool.copies;
    resize->members = draft->from->members;
    draft->pool.resize = resize;
    return true;
}

bool resize_read(struct loader *loader)
{
    for (size_t i = 0; i < loader->draft_count; i++)
        if (!read_resize(loader, &loader->drafts[i]))
            return false;
    return true;
}
