/* One question to one name server: a c-ares channel with one query, or with one for each address family. */
#pragma once

#include <poll.h>

#include "base/clock.h"
#include "net/cares.h"
#include "net/dns_answer.h"

/* How long an attempt runs alone, before another starts beside it. */
#define DNS_PATIENCE (500 * MILLISECOND)

enum { DNS_ATTEMPT_SOCKETS = 4 };

struct dns_query {
    int type;
    bool is_done;
    int ares_status;
    struct dns_answer answer;
};

/* It must not move while it is open. */
struct dns_attempt {
    ares_channel channel; /* NULL unless it is open */
    enum dns_question question;
    micros started;
    struct dns_query queries[2];
    size_t query_count;
};

/* Opens a channel with the system's settings. Returns c-ares's status. */
int dns_channel_open(ares_channel *channel, bool uses_edns);

/* Sends the queries for `name`, which is taken as it is. A failure shows as the attempt's answer. */
void dns_attempt_start(struct dns_attempt *attempt, struct ares_addr_port_node server, const char *name,
                       enum dns_question question, bool uses_edns);

/* Fills DNS_ATTEMPT_SOCKETS entries, with -1 in those that it does not need. */
void dns_attempt_watch(const struct dns_attempt *attempt, struct pollfd *sockets);

/* Takes those entries back after a poll. */
void dns_attempt_process(struct dns_attempt *attempt, const struct pollfd *sockets);

/* Returns false while the attempt needs more time. Otherwise replaces `answer`. */
bool dns_attempt_conclude(const struct dns_attempt *attempt, struct dns_answer *answer);

/* Whether the server could not read a query, as one that does not know EDNS says. */
bool dns_attempt_was_misread(const struct dns_attempt *attempt);

/* Accepts one that is closed already. */
void dns_attempt_close(struct dns_attempt *attempt);
