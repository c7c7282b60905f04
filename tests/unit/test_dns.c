/* Backends' names through given name servers, and the end of all lookups. test_lookup.py has the rest. */
#include <arpa/inet.h>
#include <pthread.h>
#include <unistd.h>

#include "net/dns.h"
#include "support/configs.h"

/* A name server that says only what a test has it say. */
static int server;
static struct nameservers nameservers = { .count = 1, .at[0].size = sizeof(struct sockaddr_in) };

static int open_server(void **state)
{
    struct sockaddr_in any_port = { .sin_family = AF_INET, .sin_addr.s_addr = htonl(INADDR_LOOPBACK) };
    struct timeval patience = { .tv_sec = 10 };
    server = socket(AF_INET, SOCK_DGRAM, 0);
    return setsockopt(server, SOL_SOCKET, SO_RCVTIMEO, &patience, sizeof patience) ||
           bind(server, (struct sockaddr *)&any_port, sizeof any_port) ||
           getsockname(server, &nameservers.at[0].any, &nameservers.at[0].size);
}

static int close_server(void **state)
{
    return close(server);
}

static bool was_asked(void)
{
    char byte;
    return recv(server, &byte, 1, MSG_DONTWAIT) >= 0;
}

static struct address address_of(const char *text)
{
    struct address address;
    struct error error;
    assert_true(address_parse(text, 0, &address, &error));
    return address;
}

static void assert_resolves(const char *name, const char *first)
{
    struct address address = address_of(name), literal = address_of(first);
    struct endpoints found, expected;
    struct error error;
    assert_true(dns_resolve(&nameservers, &address, &found, &error));
    assert_true(endpoints_from_literal(&literal, &expected));
    assert_true(endpoint_equals(&found.at[0], &expected.at[0]));
}

static void local_names_need_no_name_server(void **state)
{
    assert_resolves("localhost:7", "127.0.0.1:7");
    assert_resolves("LocalHost.:7", "127.0.0.1:7");
    assert_resolves("127.2:7", "127.0.0.2:7");
    assert_resolves("[::1]:7", "[::1]:7");
    assert_false(was_asked());
}

/* The A query comes first. */
static void *answer_one_query(void *unused)
{
    static const uint8_t RECORD[] = { 0xc0, 12, 0, 1, 0, 1, 0, 0, 0, 0, 0, 4, 127, 0, 0, 2 };
    enum { FLAGS = 2, ANSWERS = 7, ADDITIONAL = 11, QUESTION_END = 12 + sizeof ".a.test" + 4 };
    uint8_t message[512];
    struct endpoint sender = { .size = sizeof sender.ip };
    if (recvfrom(server, message, sizeof message, 0, &sender.any, &sender.size) < QUESTION_END)
        return NULL;
    message[FLAGS] |= 0x80;
    message[ANSWERS] = 1;
    message[ADDITIONAL] = 0;
    memcpy(message + QUESTION_END, RECORD, sizeof RECORD);
    sendto(server, message, QUESTION_END + sizeof RECORD, 0, &sender.any, sender.size);
    return NULL;
}

static void one_family_is_enough_for_a_backend(void **state)
{
    pthread_t thread;
    assert_int_equal(pthread_create(&thread, NULL, answer_one_query, NULL), 0);
    assert_resolves("a.test.:7", "127.0.0.2:7");
    pthread_join(thread, NULL);
}

static void *cancel_once_asked(void *unused)
{
    char byte;
    if (recv(server, &byte, 1, 0) >= 0)
        dns_cancel_all();
    return NULL;
}

static void assert_cancelled(void)
{
    struct address address = address_of("a.test.:7");
    struct endpoints found;
    struct error error;
    assert_false(dns_resolve(&nameservers, &address, &found, &error));
    assert_string_equal(error.message, "cannot resolve a.test.: the lookup was cancelled");
}

static void cancelling_ends_a_lookup_and_all_later_ones(void **state)
{
    pthread_t thread;
    assert_int_equal(pthread_create(&thread, NULL, cancel_once_asked, NULL), 0);
    micros started = clock_now();
    assert_cancelled();
    assert_true(clock_now() - started < 3 * SECOND);
    pthread_join(thread, NULL);
    while (was_asked())
        continue;
    assert_cancelled();
    assert_false(was_asked());
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test_setup_teardown(local_names_need_no_name_server, open_server, close_server),
        cmocka_unit_test_setup_teardown(one_family_is_enough_for_a_backend, open_server, close_server),
        /* It comes last, since nothing undoes it. */
        cmocka_unit_test_setup_teardown(cancelling_ends_a_lookup_and_all_later_ones, open_server,
                                        close_server),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
