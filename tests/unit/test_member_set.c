/* The set of members that DNS lists for a pool. */
#include "config/member_set.h"
#include "support/configs.h"

#define SET(...) set_of((const char *[]){ __VA_ARGS__, NULL })

static struct member_set *set_of(const char *const *names)
{
    struct address addresses[16];
    struct error error;
    size_t count = 0;
    for (; names[count]; count++)
        assert_true(address_parse(names[count], 0, &addresses[count], &error));
    struct member_set *set = member_set_new(addresses, count);
    assert_non_null(set);
    return set;
}

static void the_order_follows_the_names_and_repeats_are_dropped(void **state)
{
    static const char *const EXPECTED[] = { "[::1]:1", "mc-2:1", "mc-9:2", "mc-9:10", "mc-10:1" };
    struct member_set *set = SET("mc-10:1", "mc-9:10", "mc-2:1", "[::1]:1", "mc-9:2", "mc-10:1");
    assert_int_equal(set->list.count, COUNT_OF(EXPECTED));
    for (size_t i = 0; i < COUNT_OF(EXPECTED); i++) {
        assert_string_equal(set->list.at[i].name, EXPECTED[i]);
        assert_string_equal(set->list.addresses[i].text, EXPECTED[i]);
    }
    member_set_release(set);
}

/* Leading zeros are where an order by numbers could tie, or contradict itself. */
static void each_member_is_found_at_its_index(void **state)
{
    struct member_set *set =
        SET("a1:1", "a01:1", "a001:1", "a0:1", "a00:1", "a010:1", "a10:1", "a09:1", "a:1");
    assert_int_equal(set->list.count, 9);
    for (size_t i = 0; i < set->list.count; i++)
        assert_int_equal(member_set_find(set, set->list.at[i].name), i);
    assert_false(member_set_has(set, "a1:2"));
    assert_false(member_set_has(NULL, "a1:1"));
    member_set_release(set);
}

static void members_are_those_of_a_file(void **state)
{
    struct member_set *set = SET("b:11212", "a:11211", "[::1]:11211");
    struct config *config = must_load("pools: {main: {backends: ['[::1]', a, 'b:11212']}}");
    for (size_t i = 0; i < 3; i++) {
        assert_string_equal(set->list.at[i].name, config->members[0].at[i].name);
        assert_string_equal(set->list.at[i].label, config->members[0].at[i].label);
        assert_true(set->list.at[i].weight == config->members[0].at[i].weight);
    }
    config_release(config);
    member_set_release(set);
}

static void sets_are_equal_if_their_names_are(void **state)
{
    struct member_set *sets[] = { SET("a:1", "b:1"), SET("a:1"), SET("a:1", "b:2"), SET(NULL), NULL };
    struct member_set *again = SET("b:1", "a:1", "a:1");
    for (size_t i = 0; i < COUNT_OF(sets); i++) {
        assert_int_equal(member_set_equals(sets[i], again), i == 0);
        for (size_t j = 0; j < COUNT_OF(sets); j++)
            assert_int_equal(member_set_equals(sets[i], sets[j]), i == j);
    }
    for (size_t i = 0; i < COUNT_OF(sets); i++)
        member_set_release(sets[i]);
    member_set_release(again);
}

static void the_names_give_the_set_back(void **state)
{
    struct member_set *set = SET("a:1", "[::1]:2");
    struct member_set *copy = member_set_from_names(set->list.at, set->list.count);
    assert_true(member_set_equals(set, copy));
    assert_string_equal(copy->list.addresses[0].host, "::1");
    member_set_release(copy);
    member_set_release(set);
    assert_null(member_set_from_names(&(struct member){ .name = "cache1" }, 1));
    assert_null(member_set_from_names(&(struct member){ .name = "/run/socket" }, 1));
}

static void a_held_set_outlives_a_release(void **state)
{
    struct member_set *set = SET("a:1"), *held = member_set_hold(set);
    member_set_release(set);
    assert_true(member_set_has(held, "a:1"));
    member_set_release(held);
    assert_null(member_set_hold(NULL));
}

static void a_set_fits_unless_the_placement_has_an_error(void **state)
{
    struct member_set *one = SET("a:1"), *two = SET("a:1", "b:1"), *none = SET(NULL);
    struct placement_rules rules = { .points = PLACEMENT_POINTS_MAX }; /* so large that it gets a warning */
    struct error error = { "" };
    assert_true(member_set_fits(one, &rules, &error));
    assert_string_equal(error.message, "");
    assert_false(member_set_fits(two, &rules, &error));
    assert_non_null(strstr(error.message, "points: the pool would have"));
    assert_false(member_set_fits(none, &rules, &error));
    member_set_release(one);
    member_set_release(two);
    member_set_release(none);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_order_follows_the_names_and_repeats_are_dropped),
        cmocka_unit_test(each_member_is_found_at_its_index),
        cmocka_unit_test(members_are_those_of_a_file),
        cmocka_unit_test(sets_are_equal_if_their_names_are),
        cmocka_unit_test(the_names_give_the_set_back),
        cmocka_unit_test(a_held_set_outlives_a_release),
        cmocka_unit_test(a_set_fits_unless_the_placement_has_an_error),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
