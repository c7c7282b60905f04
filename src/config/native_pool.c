/* Reads the native dialect: a pool, its backends, its TLS and its password files. */
#include "config/copies.h"
#include "config/dialect.h"
#include "config/discover.h"
#include "config/members.h"
#include "config/password_file.h"
#include "config/quantity.h"
#include "config/value.h"
#include "config/zones.h"

#define AT(member) offsetof(struct draft, pool.member)
#define BACKEND_AT(name) offsetof(struct member_draft, name)
#define TLS_AT(member) offsetof(struct tls_config, member)
#define AT_THE_TOP "it belongs at the top level, beside \"pools:\""
#define UNDER_DISCOVER "it belongs one level deeper, under \"discover:\""
#define IN_A_FILE "passwords go in a file, which \"auth_file:\" or \"backend_auth_file:\" names"
#define DAY (24 * HOUR)
#define MEANT(key) "did you mean \"" key "\"?"

enum { HASHES_MAX = 32 };

static const char *const READ_ERROR_WORDS[] = { [READ_ERROR_MISS] = "miss", [READ_ERROR_ERROR] = "error" };
static const char *const OVERFLOW_WORDS[] = { [OVERFLOW_KEEP] = "keep", [OVERFLOW_FLUSH] = "flush" };

static bool read_backend_address(struct loader *loader, const struct field *field,
                                 const struct setting *setting, void *target)
{
    (void)setting;
    return read_address(loader, field, field->value->text, MEMCACHED_PORT, target);
}

static bool read_backend_name(struct loader *loader, const struct field *field, const struct setting *setting,
                              void *target)
{
    (void)setting;
    if (!field_is(field, NODE_TEXT))
        return EXPECTED(loader, field, "a name");
    const char *name = read_name(loader, field, field->value->text);
    *(const char **)target = name;
    return name != NULL;
}

/* The placement sets the upper limit. */
static bool read_weight(struct loader *loader, const struct field *field, const struct setting *setting,
                        void *target)
{
    (void)setting;
    double *weight = target;
    return (parse_number(field->value->text, weight) && *weight > 0) ||
           EXPECTED(loader, field, "a number above 0");
}

static const struct setting BACKEND_SETTINGS[] = {
    { "address", read_backend_address, BACKEND_AT(address), .required = "host:port, [v6]:port or /socket" },
    { "name", read_backend_name, .offset = BACKEND_AT(member.name) },
    { "weight", read_weight, .offset = BACKEND_AT(member.weight) },
    { "slots", read_word, .offset = BACKEND_AT(member.slots) },
    { "zone", read_zone, .offset = BACKEND_AT(member.zone) },
    { "drain", read_flag, BACKEND_AT(is_drained), .default_text = "false" },
    { 0 },
};

static const struct misplaced_key BACKEND_MISPLACED[] = {
    { "host", "write the host and the port as \"address: host:port\"" },
    { "port", "write the host and the port as \"address: host:port\"" },
    { 0 },
};

static bool read_backend(struct loader *loader, struct member_draft *backend)
{
    static const struct schema BACKEND = { BACKEND_SETTINGS, BACKEND_MISPLACED, NULL };
    if (field_is(&backend->field, NODE_MAPPING))
        return schema_read(loader, &backend->field, &BACKEND, backend);
    return read_backend_address(loader, &backend->field, NULL, &backend->address);
}

static bool read_backends(struct loader *loader, const struct field *field, const struct setting *setting,
                          void *draft)
{
    (void)setting;
    if (discover_is_given(&((struct draft *)draft)->field))
        return REFUSE(loader, field,
                      "cannot be combined with discover, which replaces it; remove one of them");
    return members_read(loader, field, read_backend, NULL, draft);
}

static bool read_listen(struct loader *loader, const struct field *field, const struct setting *setting,
                        void *target)
{
    (void)setting;
    struct draft *draft = target;
    bool is_list = field_is(field, NODE_LIST);
    size_t count = is_list ? field->value->count : 1;
    if (count > CONFIG_LISTEN_MAX)
        return REFUSE(loader, field, "the pool passes the limit of %d addresses", CONFIG_LISTEN_MAX);
    struct address *addresses = loader_array(loader, count, sizeof *addresses);
    if (!addresses)
        return false;
    for (size_t i = 0; i < count; i++) {
        struct field item = is_list ? field_at(field, i) : *field;
        if (!read_address(loader, &item, item.value->text, 0, &addresses[i]))
            return false;
    }
    draft->pool.listen = addresses;
    draft->pool.listen_count = count;
    return true;
}

static bool read_socket_mode(struct loader *loader, const struct field *field, const struct setting *setting,
                             void *target)
{
    (void)setting;
    mode_t *mode = target;
    return (parse_mode(field->value->text, mode) && *mode) ||
           EXPECTED(loader, field, "a mode in octal from 001 to 777, such as 660");
}

static bool read_hash(struct loader *loader, const struct field *field, const struct setting *setting,
                      void *target)
{
    (void)setting;
    const char *names[HASHES_MAX];
    size_t count = 0, index;
    for (; count < COUNT_OF(names) && HASHES[count].name; count++)
        names[count] = HASHES[count].name;
    if (!read_choice(loader, field, names, count, &index))
        return false;
    *(const struct hash **)target = &HASHES[index];
    return true;
}

/* As read_keyword, for an enum whose 0 means that the option is not given, and has no word. */
static bool read_optional_keyword(struct loader *loader, const struct field *field,
                                  const struct setting *setting, void *target)
{
    size_t index;
    if (!read_choice(loader, field, setting->words + 1, setting->word_count - 1, &index))
        return false;
    *(unsigned *)target = (unsigned)index + 1;
    return true;
}

static bool read_duration_or_off(struct loader *loader, const struct field *field,
                                 const struct setting *setting, void *target)
{
    return says_off(field) || read_duration(loader, field, setting, target);
}

static const struct setting TLS_SETTINGS[] = {
    { "cert", read_path, TLS_AT(cert), .required = "the path of a certificate in PEM" },
    { "key", read_path, TLS_AT(key), .required = "the path of its private key in PEM" },
    { "ca", read_path, .offset = TLS_AT(ca) },
    { 0 },
};

static const struct setting BACKEND_TLS_SETTINGS[] = {
    { "ca", read_path, .offset = TLS_AT(ca) },
    { "cert", read_path, .offset = TLS_AT(cert) },
    { "key", read_path, .offset = TLS_AT(key) },
    { "server_name", read_word, .offset = TLS_AT(server_name) },
    { 0 },
};

/* A key with no value is refused: taking it for "off" would silently send plain text. */
static bool read_tls(struct loader *loader, const struct field *field, const struct setting *setting,
                     void *target)
{
    static const struct schema TLS = { TLS_SETTINGS, NULL, NULL };
    (void)setting;
    struct tls_config *tls = target;
    tls->enabled = field_is(field, NODE_NULL) || !says_off(field);
    return !tls->enabled || schema_read(loader, field, &TLS, tls);
}

static bool read_backend_tls(struct loader *loader, const struct field *field, const struct setting *setting,
                             void *target)
{
    static const struct schema BACKEND_TLS = { BACKEND_TLS_SETTINGS, NULL, NULL };
    struct tls_config *tls = target;
    if (!field_is(field, NODE_MAPPING))
        return read_flag(loader, field, setting, &tls->enabled) ||
               EXPECTED(loader, field, "true, false or a mapping with keys such as \"ca:\"");
    tls->enabled = true;
    if (!schema_read(loader, field, &BACKEND_TLS, tls))
        return false;
    return !tls->cert == !tls->key ||
           REFUSE(loader, field, "the key \"%s\" is missing; expected cert and key together",
                  tls->cert ? "key" : "cert");
}

/* A key with no value is refused: taking it for "off" would silently let anyone in. */
static bool read_password_path(struct loader *loader, const struct field *field,
                               const struct setting *setting, void *target)
{
    if (!field_is(field, NODE_NULL) && says_off(field))
        return true;
    struct error error;
    if (password_file_check_path(trimmed(field->value->text), &error))
        return read_path(loader, field, setting, target);
    struct field without_value = *field;
    without_value.value = NULL;
    return REFUSE(loader, &without_value, "%s", error.message);
}

static const struct setting SETTINGS[] = {
    { "backends", read_backends, .offset = 0 },
    { "listen", read_listen, .offset = 0 },
    { "socket_mode", read_socket_mode, .offset = AT(socket_mode) },
    { "backlog", read_count, AT(backlog), "1024", .least = 1, .most = INT32_MAX },
    { "reuse_port", read_flag, AT(reuse_port), .default_text = "false" },
    { "tcp_keepalive", read_flag, AT(tcp_keepalive), .default_text = "false" },
    { "client_connections", read_count, AT(client_connections), "0", .least = 0, .most = INT32_MAX },
    { "request_timeout", read_duration_or_off, AT(request_timeout), "60s", .least = MILLISECOND,
      .most = DAY },
    { "idle_timeout", read_duration_or_off, AT(idle_timeout), "off", .least = MILLISECOND, .most = 30 * DAY },
    { "slow_log", read_duration_or_off, AT(slow_log), "off", .least = MILLISECOND, .most = DAY },
    { "tls", read_tls, AT(tls), .default_text = "false" },
    { "auth_file", read_password_path, AT(auth_file), .default_text = "off" },

    { "placement", read_keyword, AT(placement.kind), "ring", WORDS(PLACEMENT_NAMES) },
    { "hash", read_hash, .offset = AT(placement.hash) },
    { "hash_tag", read_hash_tag, .offset = AT(placement.hash_tag) },
    { "points", read_count, AT(placement.points), .least = 1, .most = INT32_MAX },
    { "point_name", read_text, .offset = AT(placement.point_name) },
    { "hash_skip_prefix", read_text, .offset = AT(placement.hash_skip_prefix) },
    { "order", read_optional_keyword, AT(placement.order), WORDS(ORDER_NAMES) },
    { "ketama_variant", read_optional_keyword, AT(placement.ketama_variant), WORDS(KETAMA_VARIANT_NAMES) },

    { "discover", read_discover, .offset = AT(discover) },
    { "connections", read_count, AT(connections), "1", .least = 1, .most = CONNECTIONS_MAX },
    { "backend_tls", read_backend_tls, AT(backend_tls), .default_text = "false" },
    { "backend_auth_file", read_password_path, AT(backend_auth_file), .default_text = "off" },
    { "timeout", read_duration, AT(timeout), "1s", .least = MILLISECOND, .most = DAY },
    { "max_value", read_size, AT(max_value), "32MB", .least = KB, .most = GB },
    { "allow_flush", read_flag, AT(allow_flush), .default_text = "true" },
    { "allow_dump", read_flag, AT(allow_dump), .default_text = "false" },
    { "on_read_error", read_keyword, AT(on_read_error), "miss", WORDS(READ_ERROR_WORDS) },

    { "failure_limit", read_count, AT(failure_limit), "3", .least = 1, .most = INT32_MAX },
    { "probe_interval", read_duration, AT(probe_interval), "1s", .least = MILLISECOND, .most = DAY },
    { "failover", read_later, .default_text = "none" },
    /* memcached reads an expiry above 30 days as a date. */
    { "failover_ttl", read_duration, AT(failover_ttl), "5m", .least = SECOND, .most = 30 * DAY },
    { "journal_limit", read_amount, AT(journal_limit), "100000", .least = 1, .most = 100000000 },
    { "journal_overflow", read_keyword, AT(journal_overflow), "keep", WORDS(OVERFLOW_WORDS) },

    { "coordinate", read_flag, AT(coordinate), .default_text = "false" },

    { "resize", read_later, .default_text = "off" },
    { "warmup", read_duration_or_off, AT(warmup), "off", .least = MILLISECOND, .most = 30 * DAY },
    { "sweep", read_flag, AT(sweep), .default_text = "false" },
    { "sweep_rate", read_count, AT(sweep_rate), "20000", .least = 1, .most = 100000000 },
    { "copies", read_copies, offsetof(struct draft, pool), "1", .least = 1, .most = COPIES_MAX },
    { "routes", read_later, .offset = 0 },
    { 0 },
};

static const struct misplaced_key MISPLACED[] = {
    { "servers", MEANT("backends") },
    { "distribution", MEANT("placement") },
    { "replicas", "did you mean \"copies\" (of each key) or \"points\" (on the ring)?" },
    { "auto_eject_hosts", MEANT("failover: next") },
    { "server_retry_timeout", MEANT("probe_interval") },
    { "password", IN_A_FILE },
    { "auth", IN_A_FILE },
    { "backend_auth", IN_A_FILE },
    { "srv", UNDER_DISCOVER },
    { "dns", UNDER_DISCOVER },
    { "interval", "did you mean \"probe_interval\"? Discovery's belongs under \"discover:\"" },
    { "forget_after", UNDER_DISCOVER },
    { "nameservers", AT_THE_TOP },
    { "zone", "the proxy's own belongs at the top level, and a backend's beside its \"address:\"" },
    { "drain", "it belongs to one backend, beside its \"address:\"" },
    { "watch", AT_THE_TOP },
    { "workers", AT_THE_TOP },
    { "log_level", AT_THE_TOP },
    { "metrics", AT_THE_TOP },
    { "max_memory", AT_THE_TOP },
    { "max_connections", "it belongs at the top level; a pool's own limit is \"client_connections\"" },
    { 0 },
};

const struct schema NATIVE_POOL = { SETTINGS, MISPLACED, NULL };
