#include "net/dns_attempt.h"

#include <pthread.h>

enum {
    EDNS_BYTES = 1232,  /* fits in one packet on any path */
    TIMEOUT_MS = 60000, /* the caller keeps the time, so c-ares need not */
};

static void start_library(void)
{
    ares_library_init(ARES_LIB_INIT_ALL);
}

int dns_channel_open(ares_channel *channel, bool uses_edns)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, start_library);
    /* Without NOCHECKRESP, c-ares 1.18 reports a refusal, a failure and a dead server alike. */
    struct ares_options options = { .flags = ARES_FLAG_NOCHECKRESP | (uses_edns ? ARES_FLAG_EDNS : 0),
                                    .timeout = TIMEOUT_MS,
                                    .tries = 1,
                                    .ednspsz = EDNS_BYTES };
    *channel = NULL;
    return ares_init_options(channel, &options,
                             ARES_OPT_FLAGS | ARES_OPT_TIMEOUTMS | ARES_OPT_TRIES | ARES_OPT_EDNSPSZ);
}

/* NOLINTNEXTLINE(readability-non-const-parameter): c-ares sets the type. */
static void on_reply(void *context, int status, int timeouts, unsigned char *message, int size)
{
    struct dns_query *query = context;
    query->is_done = true;
    query->ares_status = status;
    dns_answer_read(&query->answer, query->type, status,
                    (struct slice){ (const char *)message, message ? (size_t)size : 0 });
}

void dns_attempt_start(struct dns_attempt *attempt, struct ares_addr_port_node server, const char *name,
                       enum dns_question question, bool uses_edns)
{
    *attempt = (struct dns_attempt){
        .question = question,
        .started = clock_now(),
        .queries = { { .type = question == DNS_SERVICES ? ns_t_srv : ns_t_a }, { .type = ns_t_aaaa } },
        .query_count = question == DNS_SERVICES ? 1 : 2,
    };
    server.next = NULL;
    int status = dns_channel_open(&attempt->channel, uses_edns);
    if (status == ARES_SUCCESS)
        status = ares_set_servers_ports(attempt->channel, &server);
    for (struct dns_query *query = attempt->queries; query < attempt->queries + attempt->query_count; query++)
        if (status == ARES_SUCCESS)
            ares_query(attempt->channel, name, ns_c_in, query->type, on_reply, query);
        else
            on_reply(query, status, 0, NULL, 0);
}

void dns_attempt_watch(const struct dns_attempt *attempt, struct pollfd *sockets)
{
    ares_socket_t fds[DNS_ATTEMPT_SOCKETS];
    int bits = attempt->channel ? ares_getsock(attempt->channel, fds, DNS_ATTEMPT_SOCKETS) : 0;
    for (int i = 0; i < DNS_ATTEMPT_SOCKETS; i++) {
        int events =
            (ARES_GETSOCK_READABLE(bits, i) ? POLLIN : 0) | (ARES_GETSOCK_WRITABLE(bits, i) ? POLLOUT : 0);
        sockets[i] = (struct pollfd){ .fd = events ? fds[i] : -1, .events = (short)events };
    }
}

void dns_attempt_process(struct dns_attempt *attempt, const struct pollfd *sockets)
{
    for (const struct pollfd *socket = sockets; socket < sockets + DNS_ATTEMPT_SOCKETS; socket++)
        if (socket->revents)
            ares_process_fd(attempt->channel, socket->revents & ~POLLOUT ? socket->fd : ARES_SOCKET_BAD,
                            socket->revents & POLLOUT ? socket->fd : ARES_SOCKET_BAD);
}

/*
 * Whether the other family's query leaves `found` whole. A dnsmasq with no upstream server refuses the family
 * that one of its own names lacks. A cache that has lost its upstream refuses too, but has no authority.
 */
static bool is_whole(const struct dns_answer *found, const struct dns_answer *other)
{
    return other->status >= DNS_NONE || (other->status == DNS_REFUSED && found->is_authoritative);
}

static void copy(struct dns_answer *answer, const struct dns_answer *from)
{
    dns_answer_set(answer, from->status, from->cause.message);
    answer->is_authoritative = from->is_authoritative;
    dns_answer_add(answer, from);
}

static bool conclude_families(const struct dns_attempt *attempt, struct dns_answer *answer)
{
    const struct dns_query *v4 = &attempt->queries[0], *v6 = &attempt->queries[1];
    /* A query that is not done has the status DNS_FAILED. */
    const struct dns_query *better = v4->answer.status >= v6->answer.status ? v4 : v6;
    const struct dns_query *worse = better == v4 ? v6 : v4;
    bool is_found = better->answer.status == DNS_FOUND;
    bool is_enough = is_found && attempt->question == DNS_ANY_ADDRESSES;
    if (!(v4->is_done && v6->is_done) && !(is_enough && clock_now() - attempt->started >= DNS_PATIENCE))
        return false;
    if (is_enough || (is_found && is_whole(&better->answer, &worse->answer))) {
        copy(answer, &better->answer);
        dns_answer_add(answer, &worse->answer);
    } else if (is_found) {
        dns_answer_set(answer, DNS_FAILED, worse->answer.cause.message);
        error_prefix(&answer->cause, "only the %s records came", better == v4 ? "A" : "AAAA");
    } else {
        copy(answer, &worse->answer);
    }
    return true;
}

bool dns_attempt_conclude(const struct dns_attempt *attempt, struct dns_answer *answer)
{
    if (attempt->query_count > 1)
        return conclude_families(attempt, answer);
    if (attempt->queries[0].is_done)
        copy(answer, &attempt->queries[0].answer);
    return attempt->queries[0].is_done;
}

bool dns_attempt_was_misread(const struct dns_attempt *attempt)
{
    return attempt->queries[0].ares_status == ARES_EFORMERR ||
           attempt->queries[1].ares_status == ARES_EFORMERR;
}

void dns_attempt_close(struct dns_attempt *attempt)
{
    /* This ends the queries that are still under way, so it comes first. */
    if (attempt->channel)
        ares_destroy(attempt->channel);
    for (size_t i = 0; i < attempt->query_count; i++)
        dns_answer_free(&attempt->queries[i].answer);
    attempt->channel = NULL;
    attempt->query_count = 0;
}
