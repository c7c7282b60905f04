/* What a backend's answers to the greeting allow. */
#include <limits.h>
#include <stdio.h>

#include "protocol/capabilities.h"
#include "support/commands.h"
#include "support/slices.h"

TEST(the_version_decides_on_ms_and_on_copying)
{
    const struct {
        const char *reply;
        bool takes_ms, can_copy;
    } cases[] = {
        { "VERSION 1.5.22 Ubuntu\r\n", false, false }, { "VERSION 1.6.9\r\n", false, false },
        { "VERSION 1.6.10\r\n", true, false },         { "VERSION 1.6.12_3_gabc\r\n", true, false },
        { "VERSION 1.6.13\r\n", true, true },          { "VERSION 1.6.100\r\n", true, true },
        { "VERSION 1.10.0\r\n", true, true },          { "VERSION 1.6.0-chashd-1.0.0\r\n", true, true },
        { "VERSION UNKNOWN\r\n", true, true },         { "VERSION\r\n", true, true },
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        struct capabilities capabilities = capabilities_of(COMMANDS_ALL);
        struct reply reply = reply_of(cases[i].reply);
        capabilities_read_version(&capabilities, &reply);
        assert_int_equal(capabilities_allow(&capabilities, command_of("ms k 0\n\r\n")), cases[i].takes_ms);
        assert_int_equal(capabilities.can_copy, cases[i].can_copy);
        assert_true(capabilities_allow(&capabilities, command_of("mg k v\n")));
    }
}

static unsigned keys_per_line(size_t limit, unsigned threads)
{
    char text[256];
    snprintf(text, sizeof text,
             "STAT num_threads %u\r\nSTAT num_threads_per_udp 99\r\nSTAT reqs_per_event 20\r\n"
             "STAT read_buf_mem_limit %zu\r\nEND\r\n",
             threads, limit);
    struct capabilities capabilities = capabilities_of(COMMANDS_ALL);
    struct reply reply = reply_of(text);
    capabilities_read_settings(&capabilities, &reply);
    return capabilities.keys_per_line;
}

TEST(a_limit_on_buffers_shortens_the_lines)
{
    assert_int_equal(keys_per_line(0, 4), UINT_MAX);
    assert_int_equal(keys_per_line(64 * MB, 4), 80);
    assert_int_equal(keys_per_line(MB, 64), 1);
    assert_int_equal(keys_per_line(MB, 0), UINT_MAX);
}

TEST(a_server_without_meta_commands_takes_the_rest)
{
    struct capabilities classic = capabilities_of(COMMANDS_CLASSIC);
    assert_false(capabilities_allow(&classic, command_of("mg k\n")));
    assert_true(capabilities_allow(&classic, command_of("gat 0 k\n")));
    assert_true(capabilities_allow(&classic, command_of("flush_all\n")));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_version_decides_on_ms_and_on_copying),
        cmocka_unit_test(a_limit_on_buffers_shortens_the_lines),
        cmocka_unit_test(a_server_without_meta_commands_takes_the_rest),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
