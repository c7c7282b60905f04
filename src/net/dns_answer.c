#include "net/dns_answer.h"

#include <arpa/inet.h>
#include <stdio.h>
#include <stdlib.h>

#include "net/cares.h"

enum {
    FLAGS_BYTE = 2,
    FLAG_AUTHORITATIVE = 0x04,
    FLAG_TRUNCATED = 0x02,
    RECORD_SIZE_MIN = 1 + NS_RRFIXEDSZ + NS_INADDRSZ,
};

void dns_answer_free(struct dns_answer *answer)
{
    free(answer->records);
    answer->records = NULL;
    answer->count = 0;
}

void dns_answer_set(struct dns_answer *answer, enum dns_status status, const char *cause)
{
    dns_answer_free(answer);
    answer->status = status;
    error_format(&answer->cause, "%s", cause);
}

void dns_answer_add(struct dns_answer *answer, const struct dns_answer *more)
{
    if (more->count == 0)
        return;
    struct dns_record *records = realloc(answer->records, (answer->count + more->count) * sizeof *records);
    if (!records) {
        dns_answer_set(answer, DNS_FAILED, "out of memory");
        return;
    }
    memcpy(records + answer->count, more->records, more->count * sizeof *records);
    answer->records = records;
    answer->count += more->count;
}

/* Each of these returns c-ares's status. `room` is how many records the answer can take. */

static int read_services(struct dns_answer *answer, size_t room, struct slice message)
{
    struct ares_srv_reply *first = NULL;
    int status = ares_parse_srv_reply((const uint8_t *)message.data, (int)message.size, &first);
    for (const struct ares_srv_reply *reply = first; reply && answer->count < room; reply = reply->next) {
        struct dns_record *record = &answer->records[answer->count++];
        snprintf(record->host, sizeof record->host, "%s", reply->host);
        record->port = reply->port;
    }
    ares_free_data(first);
    return status;
}

static int read_addresses(struct dns_answer *answer, size_t room, int type, struct slice message)
{
    void *found = calloc(room, sizeof(struct ares_addr6ttl));
    if (!found)
        return ARES_ENOMEM;
    struct ares_addrttl *v4 = found;
    struct ares_addr6ttl *v6 = found;
    const uint8_t *bytes = (const uint8_t *)message.data;
    int count = (int)room;
    int status = type == ns_t_a ? ares_parse_a_reply(bytes, (int)message.size, NULL, v4, &count)
                                : ares_parse_aaaa_reply(bytes, (int)message.size, NULL, v6, &count);
    for (int i = 0; status == ARES_SUCCESS && i < count; i++) {
        char *host = answer->records[answer->count++].host;
        if (type == ns_t_a)
            inet_ntop(AF_INET, &v4[i].ipaddr, host, INET_ADDRSTRLEN);
        else
            inet_ntop(AF_INET6, &v6[i].ip6addr, host, INET6_ADDRSTRLEN);
    }
    free(found);
    return status;
}

static int read_records(struct dns_answer *answer, int type, struct slice message)
{
    size_t room = message.size / RECORD_SIZE_MIN + 1;
    answer->records = calloc(room, sizeof *answer->records);
    if (!answer->records)
        return ARES_ENOMEM;
    int status =
        type == ns_t_srv ? read_services(answer, room, message) : read_addresses(answer, room, type, message);
    return status == ARES_SUCCESS && answer->count == 0 ? ARES_ENODATA : status;
}

static const char *cause_of(int status)
{
    switch (status) {
    case ARES_ENOTFOUND:
        return "the name does not exist";
    case ARES_ENODATA:
        return "the name has no such record";
    case ARES_EREFUSED:
        return "the name server refused the query";
    case ARES_ESERVFAIL:
        return "the name server reported a failure (SERVFAIL)";
    case ARES_ECONNREFUSED:
        return "cannot reach the name server";
    case ARES_ETIMEOUT:
        return "the name server did not answer in time";
    case ARES_EBADRESP:
    case ARES_EBADNAME:
        return "the answer is malformed";
    case ARES_ENOMEM:
        return "out of memory";
    default:
        return ares_strerror(status);
    }
}

void dns_answer_read(struct dns_answer *answer, int type, int status, struct slice message)
{
    uint8_t flags = message.size >= NS_HFIXEDSZ ? (uint8_t)message.data[FLAGS_BYTE] : 0;
    answer->is_authoritative = flags & FLAG_AUTHORITATIVE;
    /* c-ares asks again over TCP by itself, so this message came that way. */
    if (flags & FLAG_TRUNCATED) {
        dns_answer_set(answer, DNS_FAILED, "the answer is truncated, even over TCP");
        return;
    }
    if (status == ARES_SUCCESS)
        status = read_records(answer, type, message);
    if (status == ARES_SUCCESS)
        answer->status = DNS_FOUND;
    else if (status == ARES_ENOTFOUND || status == ARES_ENODATA)
        dns_answer_set(answer, DNS_NONE, cause_of(status));
    else
        dns_answer_set(answer, status == ARES_EREFUSED ? DNS_REFUSED : DNS_FAILED, cause_of(status));
}
