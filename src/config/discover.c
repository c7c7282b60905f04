#include "config/discover.h"

#include <strings.h>

#include "config/members.h"
#include "config/quantity.h"
#include "config/value.h"

#define AT(member) offsetof(struct discover_config, member)
#define ONE_OF "\"srv: NAME\" for SRV records, or \"dns: HOST:PORT\" for A and AAAA records"
#define IN_THE_POOL "it belongs in the pool, beside \"discover:\""
#define AT_THE_TOP "\"nameservers\" belongs at the top level, beside \"pools:\""

enum { DNS_PORT = 53, DNS_LABEL_MAX = 63, DNS_NAME_MAX = 253 };

static size_t size_without_final_dot(const char *name)
{
    size_t size = strlen(name);
    return size - (size && name[size - 1] == '.');
}

static bool check_labels(struct loader *loader, const struct field *field, const char *name)
{
    size_t size = size_without_final_dot(name);
    if (size > DNS_NAME_MAX)
        return REFUSE(loader, field, "a DNS name has at most %d bytes, and this has %zu", DNS_NAME_MAX, size);
    for (size_t start = 0, label; start <= size; start += label + 1) {
        label = strcspn(name + start, ".");
        if (label == 0 || label > DNS_LABEL_MAX)
            return EXPECTED(loader, field, "a DNS name with 1 to %d bytes between its dots", DNS_LABEL_MAX);
    }
    return true;
}

static bool is_ip_address(const struct address *address)
{
    struct address unused;
    return address_wildcard(address, &unused);
}

static bool read_source(struct loader *loader, const struct field *field, const char *wanted,
                        struct discover_config *discover)
{
    struct address address;
    struct error error;
    if (discover->name)
        return REFUSE(loader, field, "\"srv\" and \"dns\" are both given; expected only one of them");
    const char *text = arena_string(&loader->scratch, trimmed(field->value->text));
    if (!text)
        return OUT_OF_MEMORY(loader);
    if (!field_is(field, NODE_TEXT) || !*text)
        return EXPECTED(loader, field, "%s", wanted);
    if (!address_parse(text, MEMCACHED_PORT, &address, &error))
        return discover->kind == DISCOVER_DNS && strchr(text, ':')
                   ? REFUSE(loader, field, "%s", error.message)
                   : EXPECTED(loader, field, "%s", wanted);
    if (address.is_unix || is_ip_address(&address))
        return REFUSE(loader, field, "expected a DNS name, and %s is %s; list it under \"backends:\"",
                      address.host, address.is_unix ? "a socket" : "an IP address");
    if (discover->kind == DISCOVER_SRV && strchr(text, ':'))
        return REFUSE(loader, field,
                      "SRV records give the ports, so the name takes none; for A and AAAA records write "
                      "\"dns: %s\"",
                      text);
    discover->port = discover->kind == DISCOVER_DNS ? address.port : 0;
    discover->name = loader_string(loader, slice_of(address.host));
    return discover->name && check_labels(loader, field, discover->name);
}

static bool read_srv(struct loader *loader, const struct field *field, const struct setting *setting,
                     void *target)
{
    struct discover_config *discover = target;
    discover->kind = DISCOVER_SRV;
    return read_source(loader, field, "one DNS name, such as _memcache._tcp.cache.example", discover);
}

static bool read_dns(struct loader *loader, const struct field *field, const struct setting *setting,
                     void *target)
{
    struct discover_config *discover = target;
    discover->kind = DISCOVER_DNS;
    if (!read_source(loader, field, "one DNS name and a port, such as cache.example:11211", discover))
        return false;
    if (discover->name[0] == '_')
        loader_warn(loader, field, "%s looks like the name of SRV records; did you mean \"srv:\"?",
                    discover->name);
    return true;
}

static bool read_duration_or_zero(struct loader *loader, const struct field *field,
                                  const struct setting *setting, void *target)
{
    *(micros *)target = 0;
    return is_keyword(field->value->text, "0") || read_duration(loader, field, setting, target);
}

static const struct setting SETTINGS[] = {
    { "srv", read_srv, .offset = 0 },
    { "dns", read_dns, .offset = 0 },
    { "interval", read_duration, AT(interval), "5s", .least = 10 * MILLISECOND, .most = HOUR },
    { "forget_after", read_duration_or_zero, AT(forget_after), "5m", .least = 0, .most = 30 * (24 * HOUR) },
    { 0 },
};

static const struct misplaced_key MISPLACED[] = {
    { "name", "write " ONE_OF },
    { "host", "write " ONE_OF },
    { "type", "write " ONE_OF },
    { "port", "write the name and the port as \"dns: HOST:PORT\"" },
    { "ttl", "did you mean \"interval\"?" },
    { "refresh", "did you mean \"interval\"?" },
    { "nameserver", AT_THE_TOP },
    { "nameservers", AT_THE_TOP },
    { "warmup", IN_THE_POOL },
    { "sweep", IN_THE_POOL },
    { "coordinate", IN_THE_POOL },
    { 0 },
};

/* An empty key is refused, since its settings have probably lost their indentation. */
static bool is_off(const struct field *field)
{
    return field_is(field, NODE_TEXT) && says_off(field);
}

bool read_discover(struct loader *loader, const struct field *field, const struct setting *setting,
                   void *target)
{
    static const struct schema DISCOVER = { SETTINGS, MISPLACED, NULL };
    if (is_off(field))
        return true;
    if (!field_is(field, NODE_MAPPING))
        return EXPECTED(loader, field, "a mapping, indented under it, with " ONE_OF);
    struct discover_config *discover = loader_array(loader, 1, sizeof *discover);
    if (!discover || !schema_read(loader, field, &DISCOVER, discover))
        return false;
    *(const struct discover_config **)target = discover;
    return discover->name || REFUSE(loader, field, "the name is missing; expected " ONE_OF);
}

bool discover_is_given(const struct field *pool)
{
    struct field field = field_child(pool, "discover");
    return field.value && !is_off(&field);
}

bool discover_is_same(const struct discover_config *a, const struct discover_config *b)
{
    if (!a || !b || a->kind != b->kind || a->port != b->port)
        return false;
    size_t size = size_without_final_dot(a->name);
    return size == size_without_final_dot(b->name) && strncasecmp(a->name, b->name, size) == 0;
}

static bool read_nameserver(struct loader *loader, const struct field *field, struct endpoint *endpoint)
{
    /* resolv.conf writes an IPv6 address with no brackets. */
    struct slice text = trimmed(field->value->text);
    const char *colon = strchr(field->value->text, ':');
    bool is_bare_v6 = colon && strchr(colon + 1, ':') && text.data[0] != '[';
    struct error spelled, note;
    error_format(&spelled, is_bare_v6 ? "[%.*s]" : "%.*s", (int)text.size, text.data);

    struct address address;
    if (!field_is(field, NODE_TEXT) || !address_parse(spelled.message, DNS_PORT, &address, &note) ||
        !is_ip_address(&address) || strchr(address.host, '%'))
        return EXPECTED(loader, field, "an IP address, such as 127.0.0.53, 127.0.0.1:8600 or \"[::1]:53\"");
    if (address_is_misleading(&address, &note))
        loader_warn(loader, field, "%s", note.message);
    struct endpoints endpoints;
    if (!endpoints_from_literal(&address, &endpoints))
        return OUT_OF_MEMORY(loader);
    *endpoint = endpoints.at[0];
    return true;
}

bool read_nameservers(struct loader *loader, const struct field *field, const struct setting *setting,
                      void *target)
{
    struct nameservers *nameservers = target;
    bool is_list = field_is(field, NODE_LIST);
    size_t count = is_list ? field->value->count : !says_off(field);
    if (count > COUNT_OF(nameservers->at))
        return REFUSE(loader, field, "the file passes the limit of %zu name servers",
                      COUNT_OF(nameservers->at));
    for (size_t i = 0; i < count; i++) {
        struct field item = is_list ? field_at(field, i) : *field;
        if (!read_nameserver(loader, &item, &nameservers->at[i]))
            return false;
    }
    nameservers->count = count;
    return true;
}
