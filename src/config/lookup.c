#include "config/lookup.h"

#include <ctype.h>
#include <stdio.h>
#include <stdlib.h>

#include "config/limits.h"
#include "net/dns.h"
#include "net/listener_map.h"

static bool address_of_ip(const struct dns_record *record, uint16_t port, struct address *address,
                          struct error *error)
{
    char text[sizeof record->host + sizeof "[]"];
    snprintf(text, sizeof text, strchr(record->host, ':') ? "[%s]" : "%s", record->host);
    return address_parse(text, port, address, error);
}

/* A target may hold any byte, so it must not pass for a socket, or bring a port of its own. */
static bool address_of_target(const struct dns_record *record, struct address *address, struct error *error)
{
    char host[sizeof record->host];
    for (size_t i = 0; i < sizeof host; i++)
        host[i] = (char)tolower((unsigned char)record->host[i]);
    if (!*host || strcmp(host, ".") == 0)
        return FAIL(error, "the target \".\" says that there is no such service");
    if (record->port == 0)
        return FAIL(error, "the target \"%.80s\" has port 0", host);
    return (!strpbrk(host, "/:") && address_parse(host, record->port, address, error)) ||
           FAIL(error, "the target \"%.80s\" is not a host name", host);
}

/* Returns NULL if memory runs out. If it skips a record, `note` says why. */
static struct member_set *members_of(const struct dns_answer *answer, const struct discover_config *discover,
                                     struct error *note)
{
    struct address *addresses = calloc(answer->count, sizeof *addresses);
    if (!addresses)
        return NULL;
    size_t count = 0;
    for (const struct dns_record *record = answer->records; record < answer->records + answer->count;
         record++) {
        struct error cause;
        if (discover->kind == DISCOVER_SRV ? address_of_target(record, &addresses[count], &cause)
                                           : address_of_ip(record, discover->port, &addresses[count], &cause))
            count++;
        else if (!*note->message || strcmp(cause.message, note->message) < 0)
            *note = cause; /* the same one, whatever the order of the answer */
    }
    if (count < answer->count)
        error_prefix(note, "skipped %zu of %zu records", answer->count - count, answer->count);
    struct member_set *set = member_set_new(addresses, count);
    free(addresses);
    return set;
}

static bool check_count(const struct config *config, size_t count, struct error *error)
{
    size_t listed = 0;
    for (size_t i = 0; i < config->pool_count; i++)
        listed +=
            config->members[i].count + (config->pools[i].resize ? config->pools[i].resize->members.count : 0);
    if (count > DISCOVERED_MAX)
        return FAIL(error, "%zu backends pass the limit of %d for one name", count, DISCOVERED_MAX);
    return count + listed <= CONFIG_BACKENDS_MAX ||
           FAIL(error, "%zu backends and the file's %zu pass the limit of %d", count, listed,
                CONFIG_BACKENDS_MAX);
}

static bool check_listeners(const struct pool_config *pool, const struct member_list *members,
                            struct error *error)
{
    struct listener_map map;
    listener_map_init(&map);
    bool ok = true;
    for (size_t i = 0; ok && i < pool->listen_count; i++)
        ok = pool->listen[i].is_unix || listener_map_add_address(&map, &pool->listen[i], i) ||
             FAIL(error, "out of memory");
    for (size_t i = 0; ok && i < members->count; i++)
        ok = listener_map_find_address(&map, &members->addresses[i]) == NO_LISTENER ||
             FAIL(error, "%s is the pool's own listener, so its requests would go round for ever",
                  members->at[i].name);
    listener_map_clear(&map);
    return ok;
}

static bool check_apart(const struct member_set *set, const struct pool_config *other,
                        const struct member_list *its, struct error *error)
{
    for (size_t i = 0; i < its->count; i++) {
        char name[ADDRESS_TEXT_MAX];
        name[address_key(&its->addresses[i], name).size] = '\0';
        if (member_set_has(set, name))
            return FAIL(error, "pool \"%s\" also uses %s, and a sweep would move or delete keys of the other",
                        other->name, name);
    }
    return true;
}

/* The rule of swept_servers.h, for the members that the file does not show. */
static bool check_sweeps(const struct config *config, const struct pool_config *pool,
                         const struct member_set *set, struct error *error)
{
    bool ok = true;
    for (size_t i = 0; ok && i < config->pool_count; i++) {
        const struct pool_config *other = &config->pools[i];
        if (pool->sweep || other->sweep)
            ok = check_apart(set, other, &config->members[i], error) &&
                 (!other->resize || check_apart(set, other, &other->resize->members, error));
    }
    return ok;
}

/* The order of a set keeps one host's members together. */
static void warn_of_ports(const struct member_list *members, struct error *warning)
{
    for (size_t i = 1; i < members->count; i++) {
        const struct address *first = &members->addresses[i - 1], *second = &members->addresses[i];
        if (strcmp(first->host, second->host) != 0)
            continue;
        struct error before = *warning;
        error_format(warning,
                     "%s%s%s has several ports (%u and %u), and one is usually an exporter's; ask for one "
                     "port's records, as in _memcache._tcp.SERVICE",
                     before.message, *before.message ? "; " : "", first->host, first->port, second->port);
        return;
    }
}

static enum lookup_outcome judge(const struct config *config, const struct pool_config *pool,
                                 const struct member_set *set, struct error *message)
{
    if (!set) {
        error_format(message, "out of memory");
        return LOOKUP_FAILED;
    }
    if (set->list.count == 0)
        return LOOKUP_EMPTY;
    if (!check_count(config, set->list.count, message) || !member_set_fits(set, &pool->placement, message) ||
        !check_listeners(pool, &set->list, message) || !check_sweeps(config, pool, set, message))
        return LOOKUP_REFUSED;
    warn_of_ports(&set->list, message);
    return LOOKUP_LISTED;
}

void lookup_members(const struct config *config, const struct pool_config *pool, struct lookup *lookup)
{
    const struct discover_config *discover = pool->discover;
    bool is_srv = discover->kind == DISCOVER_SRV;
    struct dns_answer answer;
    dns_list(&config->nameservers, discover->name, is_srv ? DNS_SERVICES : DNS_ALL_ADDRESSES, &answer);
    *lookup = (struct lookup){ .outcome = answer.status == DNS_NONE ? LOOKUP_EMPTY : LOOKUP_FAILED };
    if (answer.status == DNS_FOUND) {
        struct member_set *set = members_of(&answer, discover, &lookup->message);
        lookup->outcome = judge(config, pool, set, &lookup->message);
        lookup->members = lookup->outcome == LOOKUP_LISTED ? member_set_hold(set) : NULL;
        member_set_release(set);
    } else {
        lookup->message = answer.cause;
    }
    if (*lookup->message.message)
        error_prefix(&lookup->message, "%s%s", is_srv ? "SRV " : "", discover->name);
    dns_answer_free(&answer);
}
