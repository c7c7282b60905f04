/* Who gets which slots. */
#include <stdlib.h>

#include "support/members.h"

static const struct placement_rules SLOTS = { .kind = PLACEMENT_SLOTS };

/* `expected` has each member's slots, with a space between members. */
static void assert_slots(const struct member *members, size_t count, const char *expected)
{
    struct placement *placement = members_place(SLOTS, members, count);
    struct text lists = { 0 };
    for (size_t member = 0; member < count; member++) {
        text_add(&lists, member ? SLICE(" ") : SLICE(""));
        placement_list_slots(placement, member, &lists);
    }
    assert_string_equal(lists.data, expected);
    text_free(&lists);
    placement_free(placement);
}

static void the_even_split_follows_the_weights(void **state)
{
    (void)state;
    assert_slots(MEMBERS(NAMED("a")), "0-16383");
    assert_slots(MEMBERS(NAMED("a"), NAMED("b"), NAMED("c")), "0-5460 5461-10922 10923-16383");
    assert_slots(MEMBERS(NAMED("a"), WEIGHTED("b", 2), WEIGHTED("c", 4)), "0-2340 2341-7021 7022-16383");
    assert_slots(MEMBERS(NAMED("a"), WEIGHTED("b", 32767)), "0 1-16383"); /* a half rounds up */
    assert_slots(MEMBERS(NAMED("a"), WEIGHTED("b", 32768)), " 0-16383");
}

static void a_newcomer_takes_the_lowest_slots_of_the_others(void **state)
{
    (void)state;
    assert_slots(
        MEMBERS(SLOTTED("a", "0-5460"), SLOTTED("b", "5461-10922"), SLOTTED("c", "10923-16383"), NAMED("d")),
        "1365-5460 6827-10922 12288-16383 0-1364,5461-6826,10923-12287");
    assert_slots(MEMBERS(WEIGHTED("new", 2), SLOTTED("a", "0-8191"), SLOTTED("b", "8192-16383")),
                 "0-4095,8192-12287 4096-8191 12288-16383");
}

static void no_more_is_released_than_newcomers_need(void **state)
{
    (void)state;
    assert_slots(
        MEMBERS(SLOTTED("a", "0-5999"), SLOTTED("b", "6000-15999"), SLOTTED("c", "16000"), NAMED("d")),
        "1904-5999 7809-15999 16000 0-1903,6000-7808,16001-16383");
    assert_slots(MEMBERS(SLOTTED("a", "1-16383"), SLOTTED("b", "0")), "1-16383 0");
}

static void spare_slots_go_to_newcomers_then_to_those_under_their_shares(void **state)
{
    (void)state;
    assert_slots(MEMBERS(SLOTTED("a", " 16383 , 10 - 19"), NAMED("b")), "10-19,8202-16383 0-9,20-8201");
    assert_slots(MEMBERS(SLOTTED("a", "0-5460"), SLOTTED("c", "10923-16383")), "0-8191 8192-16383");
}

enum { COUNT_MAX = 12 };

static void pasting_the_lists_moves_nothing_and_a_newcomer_only_takes(void **state)
{
    (void)state;
    struct member *members = members_numbered(COUNT_MAX);
    struct text lists[COUNT_MAX] = { 0 };
    struct placement *before = members_place(SLOTS, members, 1);
    for (size_t count = 1; count < COUNT_MAX; count++) {
        for (size_t member = 0; member < count; member++) {
            text_free(&lists[member]);
            placement_list_slots(before, member, &lists[member]);
            members[member].slots = lists[member].data;
        }
        members[count].weight = (double)(1 + hash_mix(count) % 5);
        struct placement *pasted = members_place(SLOTS, members, count),
                         *after = members_place(SLOTS, members, count + 1);
        assert_true(placement_moved(before, pasted) == 0);
        assert_true(placement_moved(before, after) == placement_share(after, count));
        placement_free(pasted);
        placement_free(before);
        before = after;
    }
    for (size_t member = 0; member < COUNT_MAX; member++)
        text_free(&lists[member]);
    placement_free(before);
    free(members);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_even_split_follows_the_weights),
        cmocka_unit_test(a_newcomer_takes_the_lowest_slots_of_the_others),
        cmocka_unit_test(no_more_is_released_than_newcomers_need),
        cmocka_unit_test(spare_slots_go_to_newcomers_then_to_those_under_their_shares),
        cmocka_unit_test(pasting_the_lists_moves_nothing_and_a_newcomer_only_takes),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
