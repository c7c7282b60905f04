/* Which listener a connection reaches, given this machine's interfaces. */
#include "net/listener_map.h"
#include "support/slices.h"

static struct endpoint endpoint_of(const char *text)
{
    struct address address;
    struct endpoints endpoints;
    struct error error;
    assert_true(address_parse(text, 0, &address, &error) && endpoints_from_literal(&address, &endpoints));
    return endpoints.at[0];
}

static size_t find(const struct listener_map *map, const char *text, const struct ifaddrs *interfaces)
{
    struct endpoint endpoint = endpoint_of(text);
    return listener_map_find_endpoint(map, &endpoint, interfaces);
}

TEST(a_wildcard_is_reached_through_the_interfaces_of_its_family)
{
    struct endpoint v4 = endpoint_of("192.0.2.1:1"), v6 = endpoint_of("[2001:db8::1]:1");
    struct endpoint any_v4 = endpoint_of("0.0.0.0:4000"), any_v6 = endpoint_of("[::]:4001");
    struct ifaddrs third = { .ifa_addr = &v6.any }, second = { &third, .ifa_addr = &v4.any };
    struct ifaddrs interfaces = { &second, .ifa_addr = NULL };
    struct listener_map map;
    listener_map_init(&map);
    assert_true(listener_map_add_endpoint(&map, &any_v4, 4) && listener_map_add_endpoint(&map, &any_v6, 6));
    assert_int_equal(find(&map, "192.0.2.1:4000", &interfaces), 4);
    assert_int_equal(find(&map, "[2001:db8::1]:4001", &interfaces), 6);
    assert_int_equal(find(&map, "192.0.2.1:4000", NULL), NO_LISTENER);
    assert_int_equal(find(&map, "192.0.2.2:4000", &interfaces), NO_LISTENER);
    assert_int_equal(find(&map, "192.0.2.1:4001", &interfaces), NO_LISTENER);
    listener_map_clear(&map);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_wildcard_is_reached_through_the_interfaces_of_its_family),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
