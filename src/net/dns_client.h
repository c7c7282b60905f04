/*
 * Asks a list of name servers about one name at a time, within one deadline. A server that is slow to answer
 * keeps its query while the next is asked too. c-ares could fall over by itself, but it would hide why a
 * server failed, and could take the two address families from two servers.
 */
#pragma once

#include "net/dns_attempt.h"
#include "net/nameservers.h"

enum { DNS_SERVERS_MAX = COUNT_OF((struct nameservers){ 0 }.at) };

struct dns_client {
    struct ares_addr_port_node servers[DNS_SERVERS_MAX];
    size_t server_count;
    size_t preferred; /* the server that answered last */
    bool uses_edns;
    micros deadline;
};

/* Starts the clock. There is nothing to free. */
bool dns_client_init(struct dns_client *client, const struct nameservers *nameservers, struct error *error);

/* Replaces `answer`. Its status is DNS_REFUSED only if every server refused. */
void dns_client_ask(struct dns_client *client, const char *name, enum dns_question question,
                    struct dns_answer *answer);

/* See dns_cancel_all. */
void dns_client_cancel_all(void);
