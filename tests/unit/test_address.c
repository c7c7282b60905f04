#include "base/slice.h"
#include "support/configs.h"

static struct address parsed(const char *text)
{
    struct address address;
    struct error error;
    if (!address_parse(text, 11211, &address, &error))
        fail_msg("%s", error.message);
    return address;
}

static void assert_bad(const char *text, uint16_t default_port, const char *part)
{
    struct address address;
    struct error error;
    assert_false(address_parse(text, default_port, &address, &error));
    if (!strstr(error.message, part))
        fail_msg("expected \"%s\" in: %s", part, error.message);
}

static void each_form_is_parsed(void **state)
{
    (void)state;
    static const struct {
        const char *written, *host, *text;
        uint16_t port;
    } CASES[] = {
        { "127.0.0.1:1", "127.0.0.1", "127.0.0.1:1", 1 },
        { "Cache_1.example:65535", "Cache_1.example", "Cache_1.example:65535", 65535 },
        { "localhost", "localhost", "localhost:11211", 11211 },
        { "127.0.0.010:080", "127.0.0.010", "127.0.0.010:080", 80 },
        { "[::1]:5", "::1", "[::1]:5", 5 },
        { "[fe80::1%lo]", "fe80::1%lo", "[fe80::1%lo]:11211", 11211 },
        { "/run/a b:1", "/run/a b:1", "/run/a b:1", 0 },
    };
    for (size_t i = 0; i < COUNT_OF(CASES); i++) {
        struct address address = parsed(CASES[i].written);
        assert_string_equal(address.host, CASES[i].host);
        assert_string_equal(address.text, CASES[i].text);
        assert_int_equal(address.port, CASES[i].port);
        assert_int_equal(address.is_unix, CASES[i].port == 0);
    }
}

static void a_mistake_is_named(void **state)
{
    (void)state;
    static const char *const CASES[][2] = {
        { "", "expected host:port" },
        { "localhost", "has no port" },
        { "22122", "write 127.0.0.1:22122" },
        { ":22122", "write 127.0.0.1:22122" },
        { "a:", "port from 1 to 65535" },
        { "a:0", "port from 1 to 65535" },
        { "a:65536", "port from 1 to 65535" },
        { "a:4294967297", "port from 1 to 65535" },
        { "a:+1", "port from 1 to 65535" },
        { "::1", "needs its brackets" },
        { "a:11211:1", "a weight is no part" },
        { "[::1", "expected host:port" },
        { "[::1]1", "expected host:port" },
        { "[127.0.0.1]:1", "expected an IPv6 address" },
        { "[::1%]:1", "expected an IPv6 address" },
        { "tcp://a:1", "no scheme" },
        { "a b:1", "only letters" },
        { "run/a.sock", "only letters" },
        { "127.0.0.256:1", "not an IPv4 address" },
        { "/run/", "the folder" },
        { "/run/a\nb", "control character" },
    };
    for (size_t i = 0; i < COUNT_OF(CASES); i++)
        assert_bad(CASES[i][0], 0, CASES[i][1]);
}

static void the_longest_host_and_path_fit(void **state)
{
    (void)state;
    char text[ADDRESS_HOST_MAX + 2] = "";
    memset(text, 'a', ADDRESS_HOST_MAX);
    assert_int_equal(strlen(parsed(text).text), ADDRESS_HOST_MAX + strlen(":11211"));
    text[ADDRESS_HOST_MAX] = 'a';
    assert_bad(text, 11211, "at most 255 bytes");
    text[0] = '/';
    text[108] = '\0';
    assert_bad(text, 0, "at most 107 bytes");
    text[107] = '\0';
    assert_true(parsed(text).is_unix);
}

static void equality_ignores_spelling(void **state)
{
    (void)state;
    static const char *const GROUPS[][2] = {
        { "localhost", "LOCALHOST:11211" },
        { "127.0.0.1", "127.1:11211" },
        { "127.0.0.1:1", "127.0.0.1:01" },
        { "[::1]", "[0:0::0001]" },
        { "[::1%lo]", "[0::1%lo]" },
        { "/a", "/a" },
        { "/A", "/A" },
        { "0.0.0.0:1", "0:1" },
        { "[::]:1", "[::0]:1" },
    };
    for (size_t i = 0; i < COUNT_OF(GROUPS); i++) {
        for (size_t j = 0; j < COUNT_OF(GROUPS); j++) {
            struct address a = parsed(GROUPS[i][0]), b = parsed(GROUPS[j][1]);
            assert_int_equal(address_equals(&a, &b), i == j);
            assert_int_equal(address_compare(&a, &b) < 0, address_compare(&b, &a) > 0);
        }
    }
}

static void only_an_ip_address_has_a_wildcard(void **state)
{
    (void)state;
    struct address v4 = parsed("127.0.0.1:5"), v6 = parsed("[::1]:6"), name = parsed("localhost"), wildcard;
    assert_true(address_wildcard(&v4, &wildcard));
    assert_string_equal(wildcard.text, "0.0.0.0:5");
    assert_true(address_wildcard(&v6, &wildcard));
    assert_string_equal(wildcard.text, "[::]:6");
    assert_false(address_wildcard(&name, &wildcard));
}

static void an_unusual_ipv4_spelling_is_shown_with_its_meaning(void **state)
{
    (void)state;
    static const char *const MISLEADING[] = { "127.0.0.010", "127.0.8",    "127.8",      "0177.0.0.8",
                                              "127.0.0.0x8", "0X7F000008", "2130706440", "127.00.0.8" };
    static const char *const PLAIN[] = { "127.0.0.10", "0.0.0.0", "localhost", "0xcache",
                                         "cafe",       "[::1]",   "/010" };
    struct error note, text;
    for (size_t i = 0; i < COUNT_OF(MISLEADING); i++) {
        error_format(&text, "%s:1", MISLEADING[i]);
        struct address address = parsed(text.message);
        assert_true(address_is_misleading(&address, &note));
        error_format(&text, "%s is read as 127.0.0.8;", MISLEADING[i]);
        assert_true(slice_starts_with(slice_of(note.message), slice_of(text.message)));
    }
    for (size_t i = 0; i < COUNT_OF(PLAIN); i++) {
        struct address address = parsed(PLAIN[i]);
        assert_false(address_is_misleading(&address, &note));
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(each_form_is_parsed),
        cmocka_unit_test(a_mistake_is_named),
        cmocka_unit_test(the_longest_host_and_path_fit),
        cmocka_unit_test(equality_ignores_spelling),
        cmocka_unit_test(only_an_ip_address_has_a_wildcard),
        cmocka_unit_test(an_unusual_ipv4_spelling_is_shown_with_its_meaning),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
