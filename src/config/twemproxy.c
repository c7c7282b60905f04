/* The format of twemproxy 0.5, read into the same drafts as chashd's own. docs/twemproxy.md has the mapping.
 */
#include <stdio.h>
#include <stdlib.h>

#include "config/backends.h"
#include "config/dialect.h"
#include "config/quantity.h"
#include "config/value.h"

#define AT(member) offsetof(struct draft, pool.member)
#define SERVER_FORMS "host:port:weight or /socket:weight, then an optional name after a space"

/* twemproxy takes any number that fits an int. */
#define ANY_NUMBER .least = 0, .most = INT32_MAX

static const char *const DISTRIBUTIONS[] = { "ketama", "modula", "random" };
static const enum placement_kind PLACEMENTS[] = { PLACEMENT_KETAMA, PLACEMENT_MODULO, PLACEMENT_RANDOM };

/* The first three have other names in chashd. */
static const char *const HASH_NAMES[] = { "crc32",    "crc32a",  "crc16",    "one_at_a_time",
                                          "md5",      "fnv1_64", "fnv1a_64", "fnv1_32",
                                          "fnv1a_32", "hsieh",   "murmur",   "jenkins" };
static const char *const RENAMED_HASHES[] = { "crc32_15bit", "crc32", "crc16_unmasked" };

/* Returns a copy of the field's text, without the spaces around it, for cutting into parts. */
static char *copy_text(struct loader *loader, const struct field *field)
{
    char *copy = arena_string(&loader->scratch, trimmed(field->value->text));
    if (!copy)
        error_format(loader->error, "out of memory");
    return copy;
}

/* Ends `text` at its last `separator`, and returns what followed. Returns NULL if there is none. */
static char *cut_last(char *text, const char *separators)
{
    for (size_t i = strlen(text); i--;) {
        if (strchr(separators, text[i])) {
            text[i] = '\0';
            return text + i + 1;
        }
    }
    return NULL;
}

/* twemproxy writes an IPv6 address without brackets, and takes the port from after the last colon. */
static bool read_host_and_port(struct loader *loader, const struct field *field, const char *text,
                               struct address *address)
{
    const char *colon = strrchr(text, ':');
    if (text[0] == '/' || text[0] == '[' || colon == strchr(text, ':'))
        return read_address(loader, field, text, 0, address);
    char bracketed[ADDRESS_TEXT_MAX + 1];
    snprintf(bracketed, sizeof bracketed, "[%.*s]%s", (int)(colon - text), text, colon);
    struct error error;
    return address_parse(bracketed, 0, address, &error) ||
           REFUSE(loader, field, "expected host:port or /socket, got \"%.80s\"", text);
}

static bool read_listen(struct loader *loader, const struct field *field, const struct setting *setting,
                        void *target)
{
    (void)setting;
    struct pool_config *pool = &((struct draft *)target)->pool;
    struct address *address = loader_array(loader, 1, sizeof *address);
    char *text = copy_text(loader, field);
    if (!address || !text)
        return false;
    const char *mode = text[0] == '/' ? cut_last(text, " \t") : NULL;
    if (mode && !parse_mode(mode, &pool->socket_mode))
        return EXPECTED(loader, field, "a mode in octal, such as 0660, after the socket's path");
    pool->listen = address;
    pool->listen_count = 1;
    return read_host_and_port(loader, field, text, address);
}

/* A server's label is its host as written, so one without brackets needs a name to keep its keys. */
static bool name_bare_ipv6(struct loader *loader, char *text, struct backend_draft *backend)
{
    if (backend->address.text[0] != '[' || text[0] == '[')
        return true;
    if (backend->address.port == MEMCACHED_PORT)
        cut_last(text, ":");
    backend->member.name = loader_string(loader, trimmed(text));
    return backend->member.name != NULL;
}

static bool read_server(struct loader *loader, struct backend_draft *backend)
{
    const struct field *field = &backend->field;
    char *text = copy_text(loader, field);
    if (!text)
        return false;
    const char *name = cut_last(text, " \t"), *weight = cut_last(text, ":");
    if (!weight || (text[0] != '/' && !strchr(text, ':')))
        return EXPECTED(loader, field, SERVER_FORMS);
    size_t digits = trimmed(weight).size;
    backend->member.weight = digits && strspn(weight, "0123456789") == digits ? strtod(weight, NULL) : 0;
    if (backend->member.weight < 1 || backend->member.weight > INT32_MAX)
        return EXPECTED(loader, field, "a whole weight from 1 to %d in " SERVER_FORMS, INT32_MAX);
    if (!read_host_and_port(loader, field, text, &backend->address))
        return false;
    if (!name)
        return name_bare_ipv6(loader, text, backend);
    backend->member.name = read_name(loader, field, name);
    return backend->member.name != NULL;
}

/* twemproxy's order, which decides modula's owners and ketama's ties. */
static int compare_servers(const void *a, const void *b)
{
    const struct backend_draft *first = a, *second = b;
    size_t first_size = strlen(first->member.label), second_size = strlen(second->member.label);
    if (first_size != second_size)
        return first_size < second_size ? -1 : 1;
    int order = strcmp(first->member.label, second->member.label);
    return order ? order : (int)first->field.line - (int)second->field.line;
}

static bool read_servers(struct loader *loader, const struct field *field, const struct setting *setting,
                         void *draft)
{
    (void)setting;
    return backends_read(loader, field, read_server, compare_servers, draft);
}

static bool read_distribution(struct loader *loader, const struct field *field, const struct setting *setting,
                              void *target)
{
    (void)setting;
    size_t index;
    if (!read_choice(loader, field, DISTRIBUTIONS, COUNT_OF(DISTRIBUTIONS), &index))
        return false;
    *(enum placement_kind *)target = PLACEMENTS[index];
    return true;
}

static bool read_hash(struct loader *loader, const struct field *field, const struct setting *setting,
                      void *target)
{
    (void)setting;
    size_t index;
    if (!read_choice(loader, field, HASH_NAMES, COUNT_OF(HASH_NAMES), &index))
        return false;
    const char *name = index < COUNT_OF(RENAMED_HASHES) ? RENAMED_HASHES[index] : HASH_NAMES[index];
    const struct hash *hash = HASHES;
    while (strcmp(hash->name, name) != 0)
        hash++;
    *(const struct hash **)target = hash;
    return true;
}

/* 0 asks twemproxy to wait for ever. chashd needs a timeout to notice a stall, so it keeps its default. */
static bool read_timeout(struct loader *loader, const struct field *field, const struct setting *setting,
                         void *target)
{
    unsigned milliseconds;
    if (!read_count(loader, field, setting, &milliseconds))
        return EXPECTED(loader, field, "a whole number of milliseconds, with no unit");
    if (milliseconds)
        *(micros *)target = MIN(milliseconds * MILLISECOND, 24 * HOUR);
    return true;
}

/* twemproxy waits long because it retries with a client's request. A probe costs no client anything, so this
 * can only make probes more frequent than they are by default. */
static bool read_retry_timeout(struct loader *loader, const struct field *field,
                               const struct setting *setting, void *target)
{
    micros *interval = target, given = *interval;
    if (!read_timeout(loader, field, setting, &given))
        return false;
    *interval = MIN(*interval, MAX(given, 10 * MILLISECOND));
    return true;
}

/* For the keys whose 0 means to twemproxy what 1 means to chashd. */
static bool read_at_least_one(struct loader *loader, const struct field *field, const struct setting *setting,
                              void *target)
{
    unsigned *count = target;
    if (!read_count(loader, field, setting, count))
        return false;
    *count = MAX(*count, 1);
    return true;
}

static bool read_server_connections(struct loader *loader, const struct field *field,
                                    const struct setting *setting, void *target)
{
    unsigned *count = target;
    if (!read_count(loader, field, setting, count))
        return false;
    if (*count > CONNECTIONS_MAX)
        loader_warn(loader, field, "lowered to the limit of %d", CONNECTIONS_MAX);
    *count = MIN(*count, CONNECTIONS_MAX);
    return true;
}

static bool read_client_connections(struct loader *loader, const struct field *field,
                                    const struct setting *setting, void *target)
{
    if (!read_count(loader, field, setting, target))
        return false;
    if (*(unsigned *)target)
        loader_warn(loader, field, "chashd enforces this limit, which twemproxy 0.5 reads but ignores");
    return true;
}

static bool read_auto_eject(struct loader *loader, const struct field *field, const struct setting *setting,
                            void *target)
{
    bool ejects;
    if (!read_flag(loader, field, setting, &ejects))
        return false;
    *(enum failover_mode *)target = ejects ? FAILOVER_NEXT : FAILOVER_NONE;
    return true;
}

static bool read_unused_flag(struct loader *loader, const struct field *field, const struct setting *setting,
                             void *target)
{
    (void)target;
    return read_flag(loader, field, setting, &(bool){ false });
}

static bool read_unused_count(struct loader *loader, const struct field *field, const struct setting *setting,
                              void *target)
{
    (void)target;
    return read_count(loader, field, setting, &(unsigned){ 0 });
}

static const struct setting SETTINGS[] = {
    { "servers", read_servers, .required = "a list of servers" },
    { "listen", read_listen, .required = "host:port or /socket" },
    { "distribution", read_distribution, AT(placement.kind), .fallback = "ketama" },
    { "hash", read_hash, AT(placement.hash), .fallback = "fnv1a_64" },
    { "hash_tag", read_hash_tag, .offset = AT(placement.hash_tag) },
    { "timeout", read_timeout, AT(timeout), ANY_NUMBER },
    { "backlog", read_at_least_one, AT(backlog), ANY_NUMBER },
    { "client_connections", read_client_connections, AT(client_connections), ANY_NUMBER },
    { "server_connections", read_server_connections, AT(connections), .least = 1, .most = INT32_MAX },
    { "tcpkeepalive", read_flag, .offset = AT(tcp_keepalive) },
    { "reuseport", read_flag, .offset = AT(reuse_port) },
    { "auto_eject_hosts", read_auto_eject, .offset = AT(failover) },
    { "server_failure_limit", read_at_least_one, AT(failure_limit), "2", ANY_NUMBER },
    { "server_retry_timeout", read_retry_timeout, AT(probe_interval), ANY_NUMBER },
    { "preconnect", read_unused_flag, .offset = 0 },
    { "redis", read_unused_flag, .offset = 0 },
    { "redis_db", read_unused_count, ANY_NUMBER },
    { 0 },
};

static const struct stray_key STRAYS[] = {
    { "redis_auth", "it is for Redis pools, and chashd serves only memcached" },
    { "backends", "twemproxy's format has \"servers\"; in chashd's own, the pools go under \"pools:\"" },
    { 0 },
};

static const struct schema POOL = { SETTINGS, STRAYS, NULL };

/* Comes before the pool's other keys, since no mistake in them matters as much. */
static bool refuse_redis(struct loader *loader, const struct draft *draft)
{
    struct field field = field_child(&draft->field, "redis");
    bool is_redis = false;
    if (field.value && !read_flag(loader, &field, NULL, &is_redis))
        return false;
    return !is_redis ||
           REFUSE(loader, &field, "pool \"%s\" is a Redis pool, and chashd serves only memcached",
                  draft->pool.name);
}

static bool refuse_native_keys(struct loader *loader, const struct draft *draft)
{
    for (size_t i = 0; field_is(&draft->field, NODE_MAPPING) && i < draft->field.value->count; i++) {
        struct field field = field_at(&draft->field, i);
        if (!schema_find(&POOL, field.key) && schema_find(&NATIVE_POOL, field.key) &&
            !is_keyword(field.key, "backends"))
            return REFUSE(loader, &field,
                          "this key is chashd's own, and the file is in twemproxy's format; `chashd convert` "
                          "rewrites a file that does not have it yet");
    }
    return true;
}

/* twemproxy lets a random pool have a hash, a tag and weights, and uses none of them. */
static void drop_unused_rules(struct pool_config *pool)
{
    if (pool->placement.kind != PLACEMENT_RANDOM)
        return;
    pool->placement = (struct placement_rules){ .kind = PLACEMENT_RANDOM };
    for (size_t i = 0; i < pool->backend_count; i++)
        ((struct member *)pool->members)[i].weight = 0;
}

static bool read_pool(struct loader *loader, struct field field)
{
    /* A mapping that is only there to be merged into pools. */
    if (field.value->is_aliased && !field_child(&field, "listen").value)
        return true;
    struct draft *draft = drafts_add(loader, field);
    if (!draft || !refuse_redis(loader, draft) || !refuse_native_keys(loader, draft) ||
        !schema_apply_defaults(loader, &draft->field, &NATIVE_POOL, draft) ||
        !schema_read(loader, &draft->field, &POOL, draft))
        return false;
    drop_unused_rules(&draft->pool);
    return true;
}

bool twemproxy_read(struct loader *loader)
{
    static const struct address STATS = { .port = 22222, .host = "127.0.0.1", .text = "127.0.0.1:22222" };
    const struct field *root = &loader->root;
    if (!schema_apply_defaults(loader, root, &NATIVE_TOP, loader->config) || !drafts_reserve(loader, root))
        return false;
    loader->config->twemproxy_stats = &STATS;
    for (size_t i = 0; i < root->value->count; i++)
        if (!read_pool(loader, field_at(root, i)))
            return false;
    return loader->draft_count || REFUSE(loader, root, "expected at least one pool with \"listen:\"");
}

static bool looks_like_pool(const struct field *field)
{
    struct field listen = field_child(field, "listen"), servers = field_child(field, "servers");
    return field_is(&listen, NODE_TEXT) || field_is(&servers, NODE_LIST);
}

bool twemproxy_recognises(const struct field *root)
{
    struct field pools = field_child(root, "pools"), servers = field_child(&pools, "servers");
    if (pools.value)
        return field_is(&servers, NODE_LIST);
    for (size_t i = 0; field_is(root, NODE_MAPPING) && i < root->value->count; i++) {
        struct field entry = field_at(root, i);
        if (looks_like_pool(&entry))
            return true;
    }
    return false;
}
