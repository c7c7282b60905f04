#include "net/dns_client.h"

#include <stdatomic.h>

#define TIME_LIMIT (4 * SECOND)

enum {
    ATTEMPTS_MAX = TIME_LIMIT / DNS_PATIENCE, /* open at once */
    TICK_MS = 20,                             /* how soon a wait sees the time, or a cancellation */
};

/* The asking of one name. */
struct round {
    struct dns_client *client;
    const char *name;
    enum dns_question question;
    struct dns_attempt attempts[ATTEMPTS_MAX];
    size_t servers[ATTEMPTS_MAX]; /* of each attempt */
    bool has_failed[DNS_SERVERS_MAX];
    size_t failure_count;
    size_t next_server;
    micros next_start;
};

static atomic_bool is_cancelled;

void dns_client_cancel_all(void)
{
    is_cancelled = true;
}

static struct ares_addr_port_node server_at(const struct endpoint *endpoint)
{
    struct ares_addr_port_node server = { .family = endpoint->any.sa_family };
    struct sockaddr_in v4;
    memcpy(&v4, &endpoint->ip, sizeof v4);
    if (server.family == AF_INET)
        server.addr.addr4 = v4.sin_addr;
    else
        memcpy(&server.addr.addr6, &endpoint->ip.sin6_addr, sizeof server.addr.addr6);
    server.udp_port = server.tcp_port =
        ntohs(server.family == AF_INET ? v4.sin_port : endpoint->ip.sin6_port);
    return server;
}

static bool add_system_servers(struct dns_client *client, struct error *error)
{
    ares_channel channel;
    struct ares_addr_port_node *first = NULL;
    int status = dns_channel_open(&channel, false);
    if (status == ARES_SUCCESS) {
        status = ares_get_servers_ports(channel, &first);
        ares_destroy(channel);
    }
    for (struct ares_addr_port_node *at = first; at && client->server_count < DNS_SERVERS_MAX; at = at->next)
        client->servers[client->server_count++] = *at;
    ares_free_data(first);
    return client->server_count || FAIL(error, "cannot find the system's name servers: %s",
                                        status == ARES_SUCCESS ? "none is listed" : ares_strerror(status));
}

bool dns_client_init(struct dns_client *client, const struct nameservers *nameservers, struct error *error)
{
    *client = (struct dns_client){ .uses_edns = true, .deadline = clock_now() + TIME_LIMIT };
    for (size_t i = 0; i < nameservers->count; i++)
        client->servers[client->server_count++] = server_at(&nameservers->at[i]);
    return client->server_count || add_system_servers(client, error);
}

/* With one server left, this asks it again, in case a packet was lost. */
static void start_attempt(struct round *round)
{
    const struct dns_client *client = round->client;
    size_t slot = 0, server = round->next_server;
    while (slot < ATTEMPTS_MAX && round->attempts[slot].query_count)
        slot++;
    if (slot == ATTEMPTS_MAX)
        return;
    while (round->has_failed[server])
        server = (server + 1) % client->server_count;
    round->servers[slot] = server;
    round->next_server = (server + 1) % client->server_count;
    round->next_start = clock_now() + DNS_PATIENCE;
    dns_attempt_start(&round->attempts[slot], client->servers[server], round->name, round->question,
                      client->uses_edns);
}

static void wait_for_replies(struct round *round)
{
    struct pollfd sockets[ATTEMPTS_MAX * DNS_ATTEMPT_SOCKETS];
    for (size_t i = 0; i < ATTEMPTS_MAX; i++)
        dns_attempt_watch(&round->attempts[i], &sockets[i * DNS_ATTEMPT_SOCKETS]);
    if (poll(sockets, COUNT_OF(sockets), TICK_MS) <= 0)
        return;
    for (size_t i = 0; i < ATTEMPTS_MAX; i++)
        dns_attempt_process(&round->attempts[i], &sockets[i * DNS_ATTEMPT_SOCKETS]);
}

/* A failure outweighs a refusal, since the server that failed may be the one that knows the name. */
static void note_failure(struct round *round, size_t slot, const struct dns_answer *failure,
                         struct dns_answer *answer)
{
    size_t server = round->servers[slot];
    round->next_start = 0;
    if (round->client->uses_edns && dns_attempt_was_misread(&round->attempts[slot])) {
        round->client->uses_edns = false;
        return;
    }
    if (round->failure_count == 0 || failure->status == DNS_FAILED)
        dns_answer_set(answer, failure->status, failure->cause.message);
    round->failure_count += !round->has_failed[server];
    round->has_failed[server] = true;
}

/* Closes the attempts that have ended. Returns true once one has the answer, or every server has failed. */
static bool collect(struct round *round, struct dns_answer *answer)
{
    for (size_t i = 0; i < ATTEMPTS_MAX; i++) {
        struct dns_answer result = { 0 };
        if (!round->attempts[i].query_count || !dns_attempt_conclude(&round->attempts[i], &result))
            continue;
        if (result.status >= DNS_NONE) {
            round->client->preferred = round->servers[i];
            dns_answer_free(answer);
            *answer = result;
            return true;
        }
        note_failure(round, i, &result, answer);
        dns_attempt_close(&round->attempts[i]);
    }
    return round->failure_count == round->client->server_count;
}

void dns_client_ask(struct dns_client *client, const char *name, enum dns_question question,
                    struct dns_answer *answer)
{
    struct round round = {
        .client = client, .name = name, .question = question, .next_server = client->preferred
    };
    while (!collect(&round, answer)) {
        if (is_cancelled || clock_now() >= client->deadline) {
            dns_answer_set(answer, DNS_FAILED,
                           is_cancelled ? "the lookup was cancelled" : "no name server answered in time");
            break;
        }
        if (clock_now() >= round.next_start)
            start_attempt(&round);
        wait_for_replies(&round);
    }
    for (size_t i = 0; i < ATTEMPTS_MAX; i++)
        dns_attempt_close(&round.attempts[i]);
}
