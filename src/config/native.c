/* Reads the native dialect: the top level. */
#include "config/copies.h"
#include "config/dialect.h"
#include "config/discover.h"
#include "config/drafts.h"
#include "config/quantity.h"
#include "config/value.h"
#include "config/zones.h"

#define AT(member) offsetof(struct config, member)
#define IN_A_POOL "it belongs in a pool, under \"pools:\" and the pool's name"

const char *const LOG_LEVEL_WORDS[] = {
    [LOG_ERROR] = "error",
    [LOG_WARN] = "warn",
    [LOG_INFO] = "info",
    [LOG_DEBUG] = "debug",
};

static bool read_workers(struct loader *loader, const struct field *field, const struct setting *setting,
                         void *target)
{
    return is_keyword(field->value->text, "auto") || read_count(loader, field, setting, target) ||
           EXPECTED(loader, field, "auto or a whole number from 1 to %d", WORKERS_MAX);
}

static bool read_pool(struct loader *loader, struct field field)
{
    if (!field_is(&field, NODE_MAPPING) && schema_find(&NATIVE_POOL, field.key))
        return REFUSE(loader, &field,
                      "expected a pool's name; this key belongs one level deeper, under the name");
    struct draft *draft = drafts_add(loader, field);
    if (!draft || !schema_read(loader, &draft->field, &NATIVE_POOL, draft))
        return false;
    if (draft->members.count || draft->pool.discover)
        return copies_count_all(loader, draft);
    return REFUSE(loader, &draft->field,
                  "the key \"backends\" is missing; expected a list of backends, or \"discover:\" to find "
                  "them in DNS");
}

static bool listen_by_default(struct loader *loader, struct draft *draft)
{
    static const struct node DEFAULT = { .kind = NODE_TEXT, .text = CONFIG_DEFAULT_LISTEN };
    const struct setting *setting = schema_find(&NATIVE_POOL, "listen");
    draft->listen.value = &DEFAULT;
    return setting->read(loader, &draft->listen, setting, draft);
}

static bool read_pools(struct loader *loader, const struct field *field, const struct setting *setting,
                       void *target)
{
    (void)target;
    if (!field_is(field, NODE_MAPPING) || field->value->count == 0)
        return EXPECTED(loader, field, "%s", setting->required);
    loader->pools = *field;
    if (!drafts_reserve(loader, field))
        return false;
    for (size_t i = 0; i < field->value->count; i++)
        if (!read_pool(loader, field_at(&loader->pools, i)))
            return false;
    return loader->draft_count > 1 || loader->drafts[0].listen.value ||
           listen_by_default(loader, loader->drafts);
}

/* What pools share needs a place to be defined. Plain text must say so, or a misspelt setting could pass. */
static bool holds_anchors(const struct field *field)
{
    return (field->value->is_aliased && !field_is(field, NODE_TEXT)) ||
           slice_starts_with(slice_of(field->key), SLICE("x-"));
}

static const struct setting SETTINGS[] = {
    { "pools", read_pools, .required = "a mapping from each pool's name to its settings" },
    { "workers", read_workers, AT(workers), "auto", .least = 1, .most = WORKERS_MAX },
    { "log_level", read_keyword, AT(log_level), "info", WORDS(LOG_LEVEL_WORDS) },
    { "metrics", read_optional_address, AT(metrics), .default_text = "off" },
    { "twemproxy_stats", read_optional_address, AT(twemproxy_stats), .default_text = "off" },
    { "watch", read_flag, AT(watch), .default_text = "false" },
    { "zone", read_zone, .offset = AT(zone) },
    { "nameservers", read_nameservers, .offset = AT(nameservers) },
    { "max_connections", read_count, AT(max_connections), "20000", .least = 1, .most = 10000000 },
    { "max_memory", read_size, AT(max_memory), "1GB", .least = MB, .most = (int64_t)1024 * GB },
    { 0 },
};

static const struct misplaced_key MISPLACED[] = {
    { "listen", IN_A_POOL },
    { "backends", IN_A_POOL },
    { "discover", IN_A_POOL },
    { "servers", IN_A_POOL },
    { "timeout", IN_A_POOL },
    { "connections", IN_A_POOL },
    { "max_value", IN_A_POOL },
    { "placement", IN_A_POOL },
    { "tls", IN_A_POOL },
    { "resolver", "did you mean \"nameservers\"?" },
    { "resolvers", "did you mean \"nameservers\"?" },
    { "threads", "did you mean \"workers\"?" },
    { 0 },
};

const struct schema NATIVE_TOP = { SETTINGS, MISPLACED, holds_anchors };

bool native_read(struct loader *loader)
{
    if (field_is(&loader->root, NODE_NULL))
        return REFUSE(loader, &loader->root, "the file is empty; expected \"pools:\" with at least one pool");
    /* It may be a password file with a mistake, which config/load.c does not recognise. */
    if (field_is(&loader->root, NODE_TEXT) && strchr(loader->root.value->text, ':'))
        return REFUSE(
            loader, &(struct field){ .line = loader->root.line },
            "expected a mapping with keys such as \"pools:\" and a space after each colon, got text; "
            "a password file is named by a pool's \"auth_file:\"");
    return schema_read(loader, &loader->root, &NATIVE_TOP, loader->config);
}
