/* The one spelling in which commands go to a backend. tests/fuzz/request.c checks that it loses nothing. */
#include <stdlib.h>

#include "protocol/canonical.h"
#include "support/commands.h"
#include "support/slices.h"

TEST(every_spelling_becomes_the_plain_one)
{
    const char *const cases[][2] = {
        { "set k 1 2 1\r\na\r\n", "set k 1 2 1\r\na\r\n" },
        { "  set  k  +1  002  \t1\tx  noreply \na\r\n", "set k 1 2 1\r\na\r\n" },
        { "add k 4294967303 4294967304 0 other\r\n\r\n", "add k 7 8 0\r\n\r\n" },
        { "cas k -0 -1 0 18446744073709551615\r\n\r\n", "cas k 0 2592001 0 18446744073709551615\r\n\r\n" },
        { "delete k 0 noreply\r\n", "delete k\r\n" },
        { "delete noreply\r\n", "delete noreply 0\r\n" },
        { "delete noreply noreply\r\n", "delete noreply 0\r\n" },
        { "delete k\r\r\n", "delete k\r\r\n" },
        { "incr k +5 other\n", "incr k 5\r\n" },
        { "touch k -9 noreply\n", "touch k 2592001\r\n" },
        { "flush_all 0 noreply\n", "flush_all\r\n" },
        { "flush_all -1\n", "flush_all\r\n" },
        { "flush_all +60 x\n", "flush_all 60\r\n" },
        { "mg q quiet Oq value T+1 D1 Mx Lpath\n", "mg q Oq v T1 Lpath\r\n" },
        { "ms Y!Q== +1 v N-1 MA b\na\r\n", "ms YQ== 1 N2592001 MA b\r\na\r\n" },
        { "md k v c C007 I\n", "md k C7 I\r\n" },
        { "ma k s f M+ J01 D-0\n", "ma k M+ J1 D0\r\n" },
        { "me k q\n", "me k\r\n" },
        { "me YQ== b\n", "me YQ== b b\r\n" },
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++)
        assert_slice(command_of(cases[i][0])->message.slice, slice_of(cases[i][1]));
}

TEST(a_hint_gives_way_to_flags_that_grow)
{
    char line[BACKEND_LINE_MAX + 1];
    memset(line, 'p', sizeof line);
    mempcpy(line, "mg k P", strlen("mg k P"));
    stpcpy(line + BACKEND_LINE_MAX - strlen(" T-1\n"), " T-1\n");
    assert_slice(command_of(line)->message.slice, SLICE("mg k T2592001\r\n"));
}

/* Returns whether the value stayed where it was. */
static bool rewrite_with_large_value(const char *line, const char *expected)
{
    enum { SIZE = 20000 };
    struct parsed_line parsed;
    struct block *block = block_new(BACKEND_LINE_MAX + SIZE);
    if (!block)
        abort();
    char *value = stpcpy(block->data, line);
    mempcpy((char *)memset(value, 'v', SIZE) + SIZE, "\r\n", 2);
    parse_line(slice_between(block->data, value), &parsed);
    canonical_rewrite(&parsed, block->data, strlen(line), block);

    struct bytes message = parsed.command.message;
    assert_slice(parsed.command.key, SLICE("key"));
    assert_true(slice_starts_with(message.slice, slice_of(expected)));
    assert_slice(slice_after(message.slice, strlen(expected)), ((struct slice){ value, SIZE + 2 }));
    command_drop(&parsed.command);
    block_release(block);
    return message.block == block;
}

TEST(a_large_value_is_copied_only_if_its_line_grows)
{
    assert_true(rewrite_with_large_value("set key 0 0 20000\r\n", "set key 0 0 20000\r\n"));
    assert_true(rewrite_with_large_value("set key 0 0 20000 noreply\r\n", "set key 0 0 20000\r\n"));
    assert_false(rewrite_with_large_value("set key 0 0 20000\n", "set key 0 0 20000\r\n"));
    assert_int_equal(heap_in_use(), 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(every_spelling_becomes_the_plain_one),
        cmocka_unit_test(a_hint_gives_way_to_flags_that_grow),
        cmocka_unit_test(a_large_value_is_copied_only_if_its_line_grows),
    };
    int failures = cmocka_run_group_tests(tests, NULL, NULL);
    heap_trim();
    return failures;
}
