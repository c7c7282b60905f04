/* A pool's `discover` and the top level's `nameservers`. */
#include "support/configs.h"

/* The settings are on line 3, and more keys of the pool follow from line 4. */
#define DISCOVER(settings) "pools:\n  main:\n    discover: {" settings "}\n"
#define SRV DISCOVER("srv: _mc._tcp.cache.test")
#define OTHER(settings) "    listen: 127.0.0.1:1\n  other: {listen: '127.0.0.1:2', " settings "}\n"
#define LABEL_63 "a12345678901234567890123456789012345678901234567890123456789012"

static void srv_has_defaults_and_no_members(void **state)
{
    struct config *config = must_load(SRV);
    const struct discover_config *discover = config->pools[0].discover;
    assert_int_equal(discover->kind, DISCOVER_SRV);
    assert_string_equal(discover->name, "_mc._tcp.cache.test");
    assert_int_equal(discover->interval, 5 * SECOND);
    assert_int_equal(discover->forget_after, 5 * MINUTE);
    assert_int_equal(config->members[0].count, 0);
    assert_int_equal(config->nameservers.count, 0);
    config_release(config);
}

static void assert_dns(const char *yaml, const char *name, uint16_t port, micros forget_after)
{
    struct config *config = must_load(yaml);
    const struct discover_config *discover = config->pools[0].discover;
    assert_int_equal(discover->kind, DISCOVER_DNS);
    assert_string_equal(discover->name, name);
    assert_int_equal(discover->port, port);
    assert_int_equal(discover->forget_after, forget_after);
    config_release(config);
}

static void dns_is_read_as_people_write_it(void **state)
{
    assert_dns(DISCOVER("dns: cache, forget_after: 0"), "cache", 11211, 0);
    assert_dns(DISCOVER("DNS: ' Cache.Test.:99 ', forget_after: 0s"), "Cache.Test.", 99, 0);
    assert_dns(DISCOVER("dns: " LABEL_63 ", forget_after: 1h"), LABEL_63, 11211, HOUR);
}

static void discover_can_be_turned_off(void **state)
{
    struct config *config = must_load(POOL "    discover: off\n");
    assert_null(config->pools[0].discover);
    config_release(config);
}

static void mistakes_are_refused_at_their_lines(void **state)
{
    static const struct bad_config CASES[] = {
        { SRV "    backends: [127.0.0.1]\n", 4, "cannot be combined with discover" },
        { "pools:\n  main:\n    backends: []\n    discover: {srv: a}\n", 3,
          "cannot be combined with discover" },
        { "pools:\n  main:\n    discover: off\n", 2, "a list of backends, or \"discover:\"" },
        { "pools:\n  main:\n    discover: cache.test\n", 3, "\"srv: NAME\"" },
        { "pools:\n  main:\n    discover:\n    srv: cache.test\n", 3, "indented under it" },
        { "pools:\n  main:\n    srv: cache.test\n", 3, "under \"discover:\"" },
        { "discover: {srv: a}\n" POOL, 1, "it belongs in a pool" },
        { SRV "    nameservers: 127.0.0.1\n", 4, "at the top level" },
        { SRV "    forget_after: 1m\n", 4, "under \"discover:\"" },
        { DISCOVER(""), 3, "the name is missing" },
        { DISCOVER("srv: a, dns: b"), 3, "only one of them" },
        { DISCOVER("srv: 'a.test:11211'"), 3, "write \"dns: a.test:11211\"" },
        { DISCOVER("srv: 127.0.0.1"), 3, "is an IP address" },
        { DISCOVER("dns: '[::1]:11211'"), 3, "is an IP address" },
        { DISCOVER("dns: /run/memcached.sock"), 3, "is a socket" },
        { DISCOVER("dns: 'a:0'"), 3, "a port from 1" },
        { DISCOVER("dns: 'dns://a'"), 3, "no scheme" },
        { DISCOVER("srv: [a, b]"), 3, "one DNS name" },
        { DISCOVER("srv: ''"), 3, "one DNS name" },
        { DISCOVER("srv: a b"), 3, "one DNS name" },
        { DISCOVER("srv: $NAME"), 3, "$NAME" },
        { DISCOVER("srv: a..test"), 3, "between its dots" },
        { DISCOVER("srv: .a"), 3, "between its dots" },
        { DISCOVER("srv: a.."), 3, "between its dots" },
        { DISCOVER("srv: " LABEL_63 "3"), 3, "between its dots" },
        { DISCOVER("srv: " LABEL_63 "." LABEL_63 "." LABEL_63 "." LABEL_63), 3, "at most 253" },
        { DISCOVER("dns: a, port: 1"), 3, "dns: HOST:PORT" },
        { DISCOVER("srv: a, nameservers: 127.0.0.1"), 3, "at the top level" },
        { DISCOVER("srv: a, interval: 9ms"), 3, "from 10ms to 1h" },
        { DISCOVER("srv: a, interval: 61m"), 3, "from 10ms to 1h" },
        { DISCOVER("srv: a, interval: 5"), 3, "with a unit" },
        { DISCOVER("srv: a, forget_after: -1s"), 3, "forget_after" },
    };
    assert_each_refused(CASES, COUNT_OF(CASES));
}

static void unsafe_combinations_are_refused(void **state)
{
    static const struct bad_config CASES[] = {
        { SRV "    resize: {at: '2026-03-01T10:00Z', from: {backends: [a]}}\n", 4, "schedules its own" },
        { POOL "    resize: {at: '2026-03-01T10:00Z', from: {discover: {srv: a}}}\n", 4, "from a list" },
        { SRV "    placement: random\n", 3, "cannot be combined with placement: random" },
        { SRV "    copies: 2\n    failover: next\n", 5, "cannot be combined with copies" },
        { POOL "    failover: other\n" OTHER("discover: {srv: a}"), 4, "because it has discover" },
        { SRV "    sweep: true\n" OTHER("discover: {srv: _MC._tcp.cache.test.}"), 4, "also discovers" },
        { SRV "    placement: modulo\n    points: 5\n", 5, "does not use points" },
        { SRV "    point_name: '{name}'\n", 4, "expected {i}" },
        { SRV "    points: 60000000\n", 4, "the limit is" },
    };
    assert_each_refused(CASES, COUNT_OF(CASES));
}

static void safe_combinations_load_without_a_warning(void **state)
{
    static const char *const FILES[] = {
        SRV "    copies: 3\n    coordinate: true\n    sweep: true\n    warmup: 1m\n",
        SRV "    backend_tls: true\n    resize: off\n",
        SRV "    placement: slots\n",
        SRV "    placement: ketama\n",
        SRV "    placement: go-zero\n",
        SRV "    failover: other\n" OTHER("backends: [127.0.0.1]"),
        SRV OTHER("discover: {srv: _mc._tcp.cache.test}"),
        DISCOVER("dns: 'a:3'") "    sweep: true\n" OTHER("discover: {dns: 'a:4'}"),
    };
    for (size_t i = 0; i < COUNT_OF(FILES); i++) {
        struct config *config = must_load(FILES[i]);
        assert_int_equal(config->warning_count, 0);
        config_release(config);
    }
}

static void doubtful_settings_get_one_warning(void **state)
{
    static const struct bad_config CASES[] = {
        { DISCOVER("dns: _mc._tcp.cache.test"), 3, "did you mean \"srv:\"?" },
        { "nameservers: 127.1\n" SRV, 1, "127.0.0.1" },
    };
    assert_each_warns(CASES, COUNT_OF(CASES));
}

static void assert_nameservers(const char *yaml, const char *const *expected, size_t count)
{
    struct config *config = must_load(yaml);
    assert_int_equal(config->nameservers.count, count);
    for (size_t i = 0; i < count; i++) {
        struct address address;
        struct endpoints endpoints;
        struct error error;
        assert_true(address_parse(expected[i], 0, &address, &error));
        assert_true(endpoints_from_literal(&address, &endpoints));
        assert_true(endpoint_equals(&config->nameservers.at[i], &endpoints.at[0]));
    }
    config_release(config);
}

static void nameservers_are_one_address_or_a_list(void **state)
{
    static const char *const EXPECTED[] = { "127.0.0.53:53", "127.0.0.1:8600", "[::1]:53", "[::1]:54" };
    assert_nameservers("nameservers: 127.0.0.53\n" POOL, EXPECTED, 1);
    assert_nameservers("nameservers: [127.0.0.53, ' 127.0.0.1:8600', '::1', '[::1]:54']\n" POOL, EXPECTED, 4);
    assert_nameservers("nameservers: []\n" POOL, NULL, 0);
    assert_nameservers("nameservers:\n" POOL, NULL, 0);
}

static void bad_nameservers_are_refused(void **state)
{
    static const struct bad_config CASES[] = {
        { "nameservers: localhost\n" POOL, 1, "expected an IP address" },
        { "nameservers:\n- 127.0.0.1\n- /run/dns\n" POOL, 3, "expected an IP address" },
        { "nameservers: 127.0.0.1 127.0.0.2\n" POOL, 1, "expected an IP address" },
        { "nameservers: '127.0.0.1:0'\n" POOL, 1, "expected an IP address" },
        { "nameservers: '::1%lo'\n" POOL, 1, "expected an IP address" },
        { "nameservers: {a: b}\n" POOL, 1, "got a mapping" },
        { "nameservers: [&a 127.0.0.1, *a, *a, *a, *a, *a, *a, *a, *a]\n" POOL, 1, "limit of 8" },
        { "nameserver: 127.0.0.1\n" POOL, 1, "did you mean \"nameservers\"?" },
    };
    assert_each_refused(CASES, COUNT_OF(CASES));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(srv_has_defaults_and_no_members),
        cmocka_unit_test(dns_is_read_as_people_write_it),
        cmocka_unit_test(discover_can_be_turned_off),
        cmocka_unit_test(mistakes_are_refused_at_their_lines),
        cmocka_unit_test(unsafe_combinations_are_refused),
        cmocka_unit_test(safe_combinations_load_without_a_warning),
        cmocka_unit_test(doubtful_settings_get_one_warning),
        cmocka_unit_test(nameservers_are_one_address_or_a_list),
        cmocka_unit_test(bad_nameservers_are_refused),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
