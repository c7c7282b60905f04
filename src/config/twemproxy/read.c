/*
 * Reads the dialect of twemproxy 0.5, into the same drafts as chashd's own. docs/twemproxy.md has the
 * mapping.
 */
#include "config/dialect.h"
#include "config/drafts.h"
#include "config/quantity.h"
#include "config/twemproxy/addresses.h"
#include "config/value.h"

#define AT(member) offsetof(struct draft, pool.member)

/* twemproxy takes any number that fits an int. */
#define ANY_NUMBER .least = 0, .most = INT32_MAX

static const char *const DISTRIBUTIONS[] = { "ketama", "modula", "random" };
static const enum placement_kind PLACEMENTS[] = { PLACEMENT_KETAMA, PLACEMENT_MODULO, PLACEMENT_RANDOM };

/* The first three have other names in chashd. */
static const char *const HASH_NAMES[] = { "crc32",    "crc32a",  "crc16",    "one_at_a_time",
                                          "md5",      "fnv1_64", "fnv1a_64", "fnv1_32",
                                          "fnv1a_32", "hsieh",   "murmur",   "jenkins" };
static const char *const RENAMED_HASHES[] = { "crc32_15bit", "crc32", "crc16_unmasked" };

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

/*
 * twemproxy waits long because it retries with a client's request. A probe costs no client anything, so this
 * can only make probes more frequent than they are by default.
 */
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
    { "servers", twemproxy_read_servers, .required = "a list of servers" },
    { "listen", twemproxy_read_listen, .required = "host:port or /socket" },
    { "distribution", read_distribution, AT(placement.kind), .default_text = "ketama" },
    { "hash", read_hash, AT(placement.hash), .default_text = "fnv1a_64" },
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

static const struct misplaced_key MISPLACED[] = {
    { "redis_auth", "it is for Redis pools, and chashd serves only memcached" },
    { "backends", "twemproxy's format has \"servers\"; in chashd's own, the pools go under \"pools:\"" },
    { 0 },
};

static const struct schema POOL = { SETTINGS, MISPLACED, NULL };

/* A mapping that is only there to be merged into pools. */
static bool is_template(const struct field *field)
{
    return field->value->is_aliased && !field_child(field, "listen").value;
}

static bool is_redis(const struct field *pool)
{
    struct field redis = field_child(pool, "redis");
    return redis.value && says_true(&redis);
}

static bool has_memcached_pool(const struct field *root)
{
    for (size_t i = 0; i < root->value->count; i++) {
        struct field pool = field_at(root, i);
        if (!is_template(&pool) && !is_redis(&pool))
            return true;
    }
    return false;
}

/* Its other keys are not read, since no mistake in them matters. */
static bool skip_redis_pool(struct loader *loader, const struct field *pool)
{
    struct field redis = field_child(pool, "redis");
    bool has_others = has_memcached_pool(&loader->root);
    if (!has_others || !loader->options.skip_redis)
        return REFUSE(loader, &redis, "pool \"%.300s\" is a Redis pool, and chashd serves only memcached; %s",
                      pool->key,
                      has_others ? "give --skip-redis to leave out the Redis pools and use the others"
                                 : "the file has no memcached pool");
    loader_warn(loader, &redis, "pool \"%.300s\" is a Redis pool, so it is skipped", pool->key);
    return true;
}

static bool refuse_native_key(struct loader *loader, const struct field *field)
{
    return REFUSE(loader, field,
                  "this key is chashd's own, and the file is in twemproxy's format; run \"chashd convert\" "
                  "on the file without it, and add it to the result");
}

static bool check_no_native_keys(struct loader *loader, const struct draft *draft)
{
    if (!field_is(&draft->field, NODE_MAPPING))
        return !schema_find(&NATIVE_TOP, draft->field.key) || refuse_native_key(loader, &draft->field);
    for (size_t i = 0; i < draft->field.value->count; i++) {
        struct field field = field_at(&draft->field, i);
        if (!schema_find(&POOL, field.key) && schema_find(&NATIVE_POOL, field.key) &&
            !is_keyword(field.key, "backends"))
            return refuse_native_key(loader, &field);
    }
    return true;
}

/* twemproxy lets a random pool have a hash, a tag and weights, and uses none of them. */
static void drop_unused_rules(struct draft *draft)
{
    struct pool_config *pool = &draft->pool;
    if (pool->placement.kind != PLACEMENT_RANDOM)
        return;
    pool->placement = (struct placement_rules){ .kind = PLACEMENT_RANDOM };
    for (size_t i = 0; i < draft->members.count; i++)
        ((struct member *)draft->members.at)[i].weight = 0;
}

static bool read_pool(struct loader *loader, struct field field)
{
    if (is_template(&field))
        return true;
    if (is_redis(&field))
        return skip_redis_pool(loader, &field);
    struct draft *draft = drafts_add(loader, field);
    if (!draft || !check_no_native_keys(loader, draft) ||
        !schema_apply_defaults(loader, &draft->field, &NATIVE_POOL, draft) ||
        !schema_read(loader, &draft->field, &POOL, draft))
        return false;
    drop_unused_rules(draft);
    return true;
}

bool twemproxy_is_pool_key(const char *key)
{
    return schema_find(&POOL, key) || is_keyword(key, "redis_auth");
}

/* Whether an entry at the top level is a pool's setting. A pool may have any name, but it is a mapping. */
static bool is_stray_setting(const struct field *field)
{
    return twemproxy_is_pool_key(field->key) && !field_is(field, NODE_MAPPING) && !field->value->is_aliased;
}

/* Comes before the pools are read, since the pool that lost a setting would only say that it is missing. */
static bool check_no_stray_setting(struct loader *loader)
{
    const char *pool = NULL;
    for (size_t i = 0; i < loader->root.value->count; i++) {
        struct field field = field_at(&loader->root, i);
        if (is_stray_setting(&field)) {
            field.value = NULL; /* it is not at fault, and may be a password */
            return pool ? REFUSE(
                              loader, &field,
                              "this line has lost its indentation; in twemproxy's format, a pool's settings "
                              "are indented under its name, here \"%.60s:\"",
                              pool)
                        : REFUSE(
                              loader, &field,
                              "the pool's name is missing; in twemproxy's format, a pool starts with a line "
                              "such as \"alpha:\", and its settings are indented under that");
        }
        if (!is_template(&field) && (field_is(&field, NODE_NULL) || field_is(&field, NODE_MAPPING)))
            pool = field.key;
    }
    return true;
}

bool twemproxy_read(struct loader *loader)
{
    static const struct address STATS = { .port = 22222, .host = "127.0.0.1", .text = "127.0.0.1:22222" };
    const struct field *root = &loader->root;
    if (!check_no_stray_setting(loader) ||
        !schema_apply_defaults(loader, root, &NATIVE_TOP, loader->config) || !drafts_reserve(loader, root))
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

/* Whether the entry is a setting that only twemproxy has, of a pool that lost its name or its indentation. */
static bool shows_flat_pool(const struct field *root, const struct field *entry)
{
    return is_stray_setting(entry) && !schema_find(&NATIVE_POOL, entry->key) &&
           !field_child(root, "backends").value;
}

bool twemproxy_recognises(const struct field *root)
{
    struct field pools = field_child(root, "pools"), servers = field_child(&pools, "servers");
    if (pools.value)
        return field_is(&servers, NODE_LIST);
    for (size_t i = 0; field_is(root, NODE_MAPPING) && i < root->value->count; i++) {
        struct field entry = field_at(root, i);
        if (looks_like_pool(&entry) || shows_flat_pool(root, &entry))
            return true;
    }
    return false;
}
