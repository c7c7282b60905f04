/* Loads a configuration from a file, from bytes or from arguments. loader.h lists the steps. */
#include <stdlib.h>

#include "base/fingerprint.h"
#include "base/variable.h"
#include "config/check.h"
#include "config/dialect.h"
#include "config/file.h"
#include "config/passwords.h"
#include "config/pool_graph.h"
#include "config/resize.h"
#include "config/yaml/document.h"
#include "config/zones.h"

static bool begin(struct loader *loader, const char *path, struct error *error)
{
    *loader = (struct loader){ .path = path, .error = error };
    loader->config = calloc(1, sizeof *loader->config);
    if (!loader->config)
        return OUT_OF_MEMORY(loader);
    loader->config->references = 1;
    loader->warnings = loader_array(loader, CONFIG_WARNINGS_MAX + 1, sizeof *loader->warnings);
    loader->config->warnings = loader->warnings;
    return loader->warnings != NULL;
}

static struct config *end(struct loader *loader, bool ok)
{
    arena_free(&loader->scratch);
    if (ok)
        return loader->config;
    config_release(loader->config);
    return NULL;
}

static bool keep_pools(struct loader *loader)
{
    struct pool_config *pools = loader_array(loader, loader->draft_count, sizeof *pools);
    struct member_list *members = loader_array(loader, loader->draft_count, sizeof *members);
    if (!pools || !members || loader->lost_warning)
        return OUT_OF_MEMORY(loader);
    for (size_t i = 0; i < loader->draft_count; i++) {
        pools[i] = loader->drafts[i].pool;
        members[i] = loader->drafts[i].members;
    }
    loader->config->pools = pools;
    loader->config->members = members;
    loader->config->pool_count = loader->draft_count;
    return true;
}

static bool read_root(struct loader *loader, const struct node *root)
{
    loader->root = (struct field){ .value = root, .line = loader->path ? 1 : 0 };
    bool is_twemproxy = twemproxy_recognises(&loader->root);
    loader->config->dialect = is_twemproxy ? DIALECT_TWEMPROXY : DIALECT_NATIVE;
    bool ok = is_twemproxy ? twemproxy_read(loader)
                           : native_read(loader) && pool_graph_read(loader) && resize_read(loader);
    return ok && zones_apply_override(loader) && check_drafts(loader) && keep_pools(loader);
}

/* Pools that lose their names or their indentation merge into one mapping, where their keys collide. */
static const char *duplicate_advice(const struct syntax_error *syntax)
{
    const char *key = syntax->duplicate_key;
    if (!key)
        return "";
    if (syntax->is_at_top_level && (twemproxy_is_pool_key(key) || schema_find(&NATIVE_POOL, key)))
        return "; the pools may have lost their indentation: each one's settings are indented under its name";
    if (is_keyword(key, "listen") || is_keyword(key, "servers") || is_keyword(key, "backends"))
        return "; if another pool starts here or just above, its name is missing";
    return "";
}

static bool read_bytes(struct loader *loader, struct slice bytes)
{
    struct syntax_error syntax = { 0 };
    const struct node *root = document_parse(bytes, &loader->scratch, &syntax);
    if (!root)
        return REFUSE(loader, &(struct field){ .line = syntax.line }, "%s%s", syntax.error.message,
                      duplicate_advice(&syntax));
    return read_root(loader, root);
}

/* JSON on one line also reads as a login, whose user starts with a brace. */
static bool is_password_file(struct slice bytes)
{
    struct error unused;
    struct passwords *passwords = passwords_parse(bytes, "", &unused);
    bool has_logins = passwords && !slice_starts_with(passwords_first(passwords).user, SLICE("{"));
    passwords_release(passwords);
    return has_logins;
}

static struct config *parse(struct slice bytes, const char *path, struct config_options options,
                            struct error *error)
{
    struct loader loader;
    bool ok = begin(&loader, path, error);
    loader.options = options;
    struct config *config = end(&loader, ok && read_bytes(&loader, bytes));
    if (config) {
        config->fingerprint = fingerprint_of(bytes);
        config->watch |= options.watch;
    } else if (is_password_file(bytes)) {
        /* The first message may quote a key, a tag or an alias that is part of a password. */
        error_format(error,
                     "%s: expected keys such as \"pools:\" with a space after each colon, got lines of "
                     "user:password; a password file is named by a pool's \"auth_file:\"",
                     path);
    }
    return config;
}

struct config *config_parse(struct slice bytes, const char *path, struct error *error)
{
    return parse(bytes, path, (struct config_options){ 0 }, error);
}

struct config *config_load(const char *path, struct config_options options, struct error *error)
{
    struct text bytes = { 0 };
    struct config *config = NULL;
    if (file_read(path, &bytes, error))
        config = parse(text_slice(&bytes), path, options, error);
    else
        variable_explain(slice_of(path), error);
    text_free(&bytes);
    return config;
}

static struct node mapping_of(const struct entry *entries, size_t count)
{
    return (struct node){ .kind = NODE_MAPPING, .text = "", .entries = entries, .count = count };
}

/* Builds the document that a file would hold, so that arguments get the same defaults and checks. */
static bool read_arguments(struct loader *loader, const char *listen, char *const *backends, size_t count)
{
    struct node *addresses = loader_scratch(loader, count, sizeof *addresses);
    struct entry *items = loader_scratch(loader, count, sizeof *items);
    if (!addresses || !items)
        return false;
    for (size_t i = 0; i < count; i++) {
        addresses[i] = (struct node){ .kind = NODE_TEXT, .text = backends[i] };
        items[i].value = &addresses[i];
    }
    struct node list = { .kind = NODE_LIST, .text = "", .entries = items, .count = count };
    struct node address = { .kind = NODE_TEXT, .text = listen };
    struct entry keys[] = { { .key = "listen", .value = &address }, { .key = "backends", .value = &list } };
    struct node pool = mapping_of(keys, COUNT_OF(keys));
    struct node pools = mapping_of(&(struct entry){ .key = "main", .value = &pool }, 1);
    struct node root = mapping_of(&(struct entry){ .key = "pools", .value = &pools }, 1);
    return read_root(loader, &root);
}

struct config *config_from_arguments(const char *listen, char *const *backends, size_t count,
                                     struct error *error)
{
    struct loader loader;
    bool ok = begin(&loader, NULL, error) && read_arguments(&loader, listen, backends, count);
    return end(&loader, ok);
}
