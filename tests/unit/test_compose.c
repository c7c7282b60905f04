/* The commands that chashd sends on its own account, and the items that they carry. */
#include <time.h>

#include "protocol/compose.h"
#include "support/commands.h"
#include "support/slices.h"

/* Checks the message, and drops it. */
static void assert_message(struct command *command, const char *expected)
{
    assert_slice(command->message.slice, slice_of(expected));
    command_drop(command);
    assert_int_equal(heap_in_use(), 0);
}

static struct item item_of(const char *text)
{
    struct item item;
    struct reply reply = reply_of(text);
    item_read(&reply, &item);
    return item;
}

TEST(keys_go_as_base64_only_when_they_must)
{
    struct command command;
    compose_fetch(&command, SLICE("a\t\xff"));
    assert_message(&command, "mg a\t\xff v f t c k u\r\n");
    compose_fetch(&command, SLICE("a b"));
    assert_true(command_has_flag(&command, 'b'));
    assert_message(&command, "mg YSBi b v f t c k u\r\n");
    compose_peek(&command, SLICE("\n"));
    assert_message(&command, "me Cg== b b\r\n");
    compose_delete(&command, SLICE("k"));
    assert_message(&command, "delete k\r\n");
    compose_delete(&command, SLICE("noreply"));
    assert_message(&command, "delete noreply 0\r\n");
    compose_delete(&command, SLICE("\0"));
    assert_message(&command, "md AA== b\r\n");
}

TEST(conditional_deletes_and_flushes)
{
    struct command command;
    compose_delete_if_unchanged(&command, SLICE("k"), UINT64_MAX);
    assert_false(command_is_unconditional(&command));
    assert_message(&command, "md k C18446744073709551615\r\n");
    compose_return_lease(&command, SLICE("k"));
    assert_message(&command, "md k I\r\n");
    compose_flush(&command, 0);
    assert_message(&command, "flush_all\r\n");
    compose_flush(&command, 60);
    assert_message(&command, "flush_all 60\r\n");
}

TEST(an_item_is_stored_as_it_was_read)
{
    const char *const cases[][2] = {
        { "VA 2 f4294967295 t60 c9 kk\r\n\r\n\r\n", "ms k 2 c F4294967295 T60 ME\r\n\r\n\r\n" },
        { "VA 0 f0 t-1 c9 kaw== b\r\n\r\n", "ms aw== 0 b c F0 T0 ME\r\n\r\n" },
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        struct command command;
        struct item item = item_of(cases[i][0]);
        assert_int_equal(item.cas, 9);
        compose_store(&command, SLICE("k"), &item, STORE_IF_ABSENT);
        item_drop(&item);
        assert_message(&command, cases[i][1]);
    }
}

TEST(a_copy_for_a_stand_in_has_one_expiry)
{
    struct command store, shortened;
    struct item item = item_of("VA 1 f7 t-1 c9 kk\r\na\r\n");
    compose_store_if_unchanged(&store, SLICE("k"), &item, 5);
    compose_short_lived(&shortened, &store, 300);
    item_drop(&item);
    assert_false(command_is_unconditional(&store));
    command_drop(&store);
    assert_message(&shortened, "ms k 1 c F7 T300 MS C5\r\na\r\n");
}

TEST(more_than_thirty_days_left_becomes_a_date)
{
    time_t before = time(NULL);
    struct item item = item_of("VA 0 f0 t2592001 c1\r\n\r\n");
    assert_in_range(item.expiry, before + 2592001, time(NULL) + 2592001);
    item_drop(&item);
}

TEST(leases_and_dying_items_are_unfit_to_copy)
{
    const char *const cases[] = { "VA 0 f0 t9 c1 X\r\n\r\n", "VA 0 f0 t9 c1 Z\r\n\r\n",
                                  "VA 0 f0 t9 c1 W\r\n\r\n", "VA 0 f0 t0 c1\r\n\r\n", "VA 0 f0 c1\r\n\r\n" };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        struct item item = item_of(cases[i]);
        assert_true(item.is_uncopyable);
        assert_int_equal(item.took_lease, strchr(cases[i], 'W') != NULL);
        item_drop(&item);
    }
}

TEST(a_short_lived_write_differs_only_in_its_expiry)
{
    const char *const cases[][2] = {
        { "set k 7 0 1 noreply\r\na\r\n", "set k 7 300 1\r\na\r\n" },
        { "add k 7 60 0\r\n\r\n", "add k 7 60 0\r\n\r\n" },
        { "cas k 7 301 1 9\r\na\r\n", "cas k 7 300 1 9\r\na\r\n" },
        { "set k 7 -1 1\r\na\r\n", "set k 7 2592001 1\r\na\r\n" },
        { "touch k 2147483647\r\n", "touch k 300\r\n" },
        { "touch k 2592001\r\n", "touch k 2592001\r\n" }, /* a date long past */
        { "incr k 5\r\n", "incr k 5\r\n" },
        { "ms k 1 q F7 O1\r\na\r\n", "ms k 1 F7 O1 T300\r\na\r\n" },
        { "mg k N0 T9 v\r\n", "mg k N300 T9 v\r\n" },
        { "ms k 1 MA N0 E5\r\na\r\n", "ms k 1 MA N300 E5 T300\r\na\r\n" },
        { "md k x F7 E5 v\r\n", "md k x F7 E5 T300\r\n" },
        { "md k x T9\r\n", "md k x T9\r\n" },
        { "md k I\r\n", "md k I\r\n" },
        { "ma k N999 J1\r\n", "ma k N300 J1\r\n" },
    };
    struct command command;
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        compose_short_lived(&command, command_of(cases[i][0]), 300);
        assert_message(&command, cases[i][1]);
    }
    compose_short_lived(&command, command_of("gat 0 k\r\n"), 300);
    assert_int_equal(command.expiry, 300);
}

TEST(a_miss_echoes_the_key_and_the_opaque)
{
    const char *const cases[][2] = { { "mg Okey v t\r\n", "EN\r\n" },
                                     { "mg a O1 v k\r\n", "EN O1 ka\r\n" },
                                     { "mg YSBi k b O\r\n", "EN kYSBi b O\r\n" },
                                     { "me a k O1\r\n", "EN\r\n" } };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        char line[BACKEND_LINE_MAX];
        size_t size = compose_miss(command_of(cases[i][0]), line);
        assert_slice(((struct slice){ line, size }), slice_of(cases[i][1]));
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(keys_go_as_base64_only_when_they_must),
        cmocka_unit_test(conditional_deletes_and_flushes),
        cmocka_unit_test(an_item_is_stored_as_it_was_read),
        cmocka_unit_test(a_copy_for_a_stand_in_has_one_expiry),
        cmocka_unit_test(more_than_thirty_days_left_becomes_a_date),
        cmocka_unit_test(leases_and_dying_items_are_unfit_to_copy),
        cmocka_unit_test(a_short_lived_write_differs_only_in_its_expiry),
        cmocka_unit_test(a_miss_echoes_the_key_and_the_opaque),
    };
    int failures = cmocka_run_group_tests(tests, NULL, NULL);
    heap_trim();
    return failures;
}
