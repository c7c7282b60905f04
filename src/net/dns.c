#include "net/dns.h"

#include <arpa/inet.h>
#include <netdb.h>
#include <resolv.h>
#include <stdio.h>
#include <strings.h>

#include "net/dns_client.h"

enum { NAME_MAX_BYTES = 253 };

/* The names to try, in order, each with no final dot. */
struct search {
    char names[MAXDNSRCH + 1][NAME_MAX_BYTES + 1];
    size_t count;
};

static struct slice without_final_dot(const char *name)
{
    size_t size = strlen(name);
    return (struct slice){ name, size - (size && name[size - 1] == '.') };
}

/* Leaves out a name that is too long to exist, or that the list has already. */
static void add_name(struct search *search, const char *name, const char *domain)
{
    struct slice head = without_final_dot(name), tail = without_final_dot(domain);
    char *joined = search->names[search->count];
    int size = snprintf(joined, sizeof search->names[0], "%.*s%s%.*s", (int)head.size, head.data,
                        tail.size ? "." : "", (int)tail.size, tail.data);
    bool is_new = size <= NAME_MAX_BYTES;
    for (size_t i = 0; is_new && i < search->count; i++)
        is_new = strcasecmp(search->names[i], joined) != 0;
    search->count += is_new;
}

/* The C library reads the search domains and ndots, since c-ares 1.34 does not give out the system's. */
static bool plan_search(const char *name, struct search *search, struct error *error)
{
    search->count = 0;
    if (name[without_final_dot(name).size] == '.') {
        add_name(search, name, "");
        return true;
    }
    struct __res_state system = { 0 };
    if (res_ninit(&system) != 0)
        return FAIL(error, "cannot read resolv.conf");
    unsigned dots = 0;
    for (const char *letter = name; *letter; letter++)
        dots += *letter == '.';
    if (dots >= system.ndots)
        add_name(search, name, "");
    for (size_t i = 0; i < MAXDNSRCH && system.dnsrch[i]; i++)
        add_name(search, name, system.dnsrch[i]);
    if (dots < system.ndots)
        add_name(search, name, "");
    res_nclose(&system);
    return true;
}

/*
 * A failure ends the search, or it could yield the records of another name. A refusal does not, since a
 * server with no upstream refuses every name but its own; then only records with authority count.
 */
static void run_search(struct dns_client *client, const char *name, const struct search *search,
                       enum dns_question question, struct dns_answer *answer)
{
    const char *refused = NULL, *blamed = NULL;
    dns_answer_set(answer, DNS_FAILED, "the name is too long");
    for (size_t i = 0; i < search->count; i++) {
        struct dns_answer next = { 0 };
        dns_client_ask(client, search->names[i], question, &next);
        bool is_doubtful = next.status == DNS_FOUND && refused && !next.is_authoritative;
        if (is_doubtful)
            dns_answer_set(&next, DNS_FAILED, "the name server refused the query");
        if (next.status != DNS_REFUSED || answer->status != DNS_NONE)
            *answer = next;
        if (next.status == DNS_FAILED)
            blamed = is_doubtful ? refused : search->names[i];
        if (next.status == DNS_FAILED || next.status == DNS_FOUND)
            break;
        if (next.status == DNS_REFUSED && !refused)
            refused = search->names[i];
    }
    if (blamed && strlen(blamed) != without_final_dot(name).size)
        error_prefix(&answer->cause, "as %s", blamed);
}

void dns_list(const struct nameservers *nameservers, const char *name, enum dns_question question,
              struct dns_answer *answer)
{
    struct dns_client client;
    struct search search;
    *answer = (struct dns_answer){ .status = DNS_FAILED };
    if (dns_client_init(&client, nameservers, &answer->cause) && plan_search(name, &search, &answer->cause))
        run_search(&client, name, &search, question, answer);
}

static void add_endpoint(struct endpoints *endpoints, const char *ip, uint16_t port)
{
    struct sockaddr_in v4 = { .sin_family = AF_INET, .sin_port = htons(port) };
    struct endpoint endpoint = { .size = sizeof endpoint.ip };
    if (inet_pton(AF_INET, ip, &v4.sin_addr) == 1) {
        endpoint.size = sizeof v4;
        memcpy(&endpoint.ip, &v4, sizeof v4);
    } else {
        endpoint.ip = (struct sockaddr_in6){ .sin6_family = AF_INET6, .sin6_port = htons(port) };
        inet_pton(AF_INET6, ip, &endpoint.ip.sin6_addr);
    }
    if (endpoints->count < COUNT_OF(endpoints->at))
        endpoints->at[endpoints->count++] = endpoint;
}

static void add_from_hosts_file(const char *name, uint16_t port, struct endpoints *endpoints)
{
    static const int FAMILIES[] = { AF_INET, AF_INET6 };
    ares_channel channel;
    if (dns_channel_open(&channel, false) != ARES_SUCCESS)
        return;
    for (size_t i = 0; i < COUNT_OF(FAMILIES); i++) {
        struct hostent *host;
        char ip[INET6_ADDRSTRLEN];
        if (ares_gethostbyname_file(channel, name, FAMILIES[i], &host) != ARES_SUCCESS)
            continue;
        for (char **address = host->h_addr_list; *address; address++)
            if (inet_ntop(host->h_addrtype, *address, ip, sizeof ip))
                add_endpoint(endpoints, ip, port);
        ares_free_hostent(host);
    }
    ares_destroy(channel);
}

/* A container may have no hosts file, and localhost is never a name server's to answer. */
static bool resolve_locally(const struct address *address, struct endpoints *endpoints)
{
    if (endpoints_from_literal(address, endpoints))
        return true;
    char name[sizeof address->host];
    snprintf(name, sizeof name, "%.*s", (int)without_final_dot(address->host).size, address->host);
    add_from_hosts_file(name, address->port, endpoints);
    if (endpoints->count == 0 && strcasecmp(name, "localhost") == 0) {
        add_endpoint(endpoints, "127.0.0.1", address->port);
        add_endpoint(endpoints, "::1", address->port);
    }
    return endpoints->count > 0;
}

bool dns_resolve(const struct nameservers *nameservers, const struct address *address,
                 struct endpoints *endpoints, struct error *error)
{
    if (resolve_locally(address, endpoints))
        return true;
    struct dns_answer answer;
    dns_list(nameservers, address->host, DNS_ANY_ADDRESSES, &answer);
    for (size_t i = 0; i < answer.count; i++)
        add_endpoint(endpoints, answer.records[i].host, address->port);
    dns_answer_free(&answer);
    return endpoints->count || FAIL(error, "cannot resolve %s: %s", address->host, answer.cause.message);
}

void dns_cancel_all(void)
{
    dns_client_cancel_all();
}
