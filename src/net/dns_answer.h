/* What DNS says about a name, and how that is read from a name server's message. */
#pragma once

#include "base/slice.h"
#include "net/address.h"

enum dns_question {
    DNS_SERVICES,      /* SRV records */
    DNS_ALL_ADDRESSES, /* A and AAAA records; both queries must be answered */
    DNS_ANY_ADDRESSES, /* the same, but either query's records will do */
};

enum dns_status {
    DNS_FAILED,
    DNS_REFUSED, /* the server does not answer for this name */
    DNS_NONE,    /* the name does not exist, or has no such record */
    DNS_FOUND,
};

struct dns_record {
    /* An IP address, or an SRV target with no final dot. It has room to show that a target is too long. */
    char host[ADDRESS_HOST_MAX + 2];
    uint16_t port; /* of an SRV record */
};

struct dns_answer {
    enum dns_status status;
    bool is_authoritative;
    struct dns_record *records; /* for DNS_FOUND, at least one */
    size_t count;
    struct error cause; /* for the others */
};

/* Fills an empty answer from c-ares's status and message for a query of that record type. */
void dns_answer_read(struct dns_answer *answer, int type, int status, struct slice message);

/* Adds the records of `more`. If memory runs out, the answer becomes a failure. */
void dns_answer_add(struct dns_answer *answer, const struct dns_answer *more);

/* Drops the records, and sets the status and its cause. */
void dns_answer_set(struct dns_answer *answer, enum dns_status status, const char *cause);

void dns_answer_free(struct dns_answer *answer);
