/* The reply parser, and the checks that keep one client's reply from another. */
#include "protocol/reply.h"
#include "support/commands.h"
#include "support/slices.h"

static const struct {
    const char *text;
    enum reply_kind kind;
} SOUND[] = {
    { "VALUE k 4294967295 5\r\nEND\r\n\r\n", REPLY_VALUE },
    { "VALUE k\r 0 0 18446744073709551615\r\n\r\n", REPLY_VALUE },
    { "END\r\n", REPLY_END },
    { "STORED\r\n", REPLY_STORED },
    { "NOT_STORED\r\n", REPLY_NOT_STORED },
    { "EXISTS\r\n", REPLY_EXISTS },
    { "NOT_FOUND\r\n", REPLY_NOT_FOUND },
    { "DELETED\r\n", REPLY_DELETED },
    { "TOUCHED\r\n", REPLY_TOUCHED },
    { "42\r\n", REPLY_NUMBER },
    { "9  \r\n", REPLY_NUMBER },
    { "OK\r\n", REPLY_OK },
    { "MN\r\n", REPLY_MN },
    { "VERSION 1.6.45\r\n", REPLY_VERSION },
    { "VA 2 t-1\r\n\r\n\r\n", REPLY_VA },
    { "HD\r\n", REPLY_HD },
    { "EN kk\r\n", REPLY_EN },
    { "NS\r\n", REPLY_NS },
    { "EX O1\r\n", REPLY_EX },
    { "NF\r\n", REPLY_NF },
    { "ME k exp=-1\r\n", REPLY_ME },
    { "STAT a 1\r\nSTAT b END\r\nEND\r\n", REPLY_STATS },
    { "ERROR\r\n", REPLY_ERROR },
    { "CLIENT_ERROR no\r\n", REPLY_CLIENT_ERROR },
    { "SERVER_ERROR no\r\n", REPLY_SERVER_ERROR },
};

TEST(a_reply_is_partial_until_its_last_byte)
{
    for (size_t i = 0; i < COUNT_OF(SOUND); i++) {
        struct reply reply;
        size_t full = strlen(SOUND[i].text);
        assert_int_equal(reply_of(SOUND[i].text).kind, SOUND[i].kind);
        for (size_t size = 0; size < full; size++) {
            assert_int_equal(reply_parse((struct slice){ SOUND[i].text, size }, &reply), REPLY_PARTIAL);
            assert_true(reply.bytes.slice.size == 0 || reply.bytes.slice.size == full);
        }
    }
}

TEST(a_value_ends_where_its_size_says)
{
    struct reply reply;
    assert_int_equal(reply_parse(SLICE("VALUE key 1 3\r\n\r\n\0\r\nEND\r\n"), &reply), REPLY_COMPLETE);
    assert_slice(reply.key, SLICE("key"));
    assert_slice(reply_value(&reply), SLICE("\r\n\0"));
}

TEST(a_value_reads_the_same_whichever_key_was_expected)
{
    const char *const replies[] = { "VALUE ab 0 1\r\nx\r\n",  "VALUE ab 0 1 7\r\nx\r\n",
                                    "VALUE ab 0 1 \r\nx\r\n", "VALUE ab 0 1\nx\r\n",
                                    "VALUE ab 0 2\r\nx\r\nE", "VALUE a1 0 1\r\nx\r\n" };
    const struct slice keys[] = { SLICE("ab"), SLICE("a"), SLICE("abc") };
    for (size_t i = 0; i < COUNT_OF(replies) * COUNT_OF(keys); i++) {
        struct command get = { .verb = VERB_GET, .key = keys[i % COUNT_OF(keys)] };
        for (struct slice input = slice_of(replies[i / COUNT_OF(keys)]); input.size; input.size--) {
            struct reply plain, expected;
            enum reply_status status = reply_parse(input, &plain);
            assert_int_equal(reply_parse_answer(input, &get, &expected), status);
            assert_int_equal(expected.bytes.slice.size, plain.bytes.slice.size);
            assert_true(slice_equals(expected.key, plain.key));
        }
    }
}

TEST(anything_else_is_malformed)
{
    const char *const cases[] = { "\n",
                                  "\r\n",
                                  "END\n",
                                  "END \r\n",
                                  "ENDS\r\n",
                                  "HTTP/1.1 200 OK\r\n",
                                  "-1\r\n",
                                  "1 2\r\n",
                                  "VA\r\n",
                                  "VA 1x\r\n",
                                  "VA 1\r\nab\r\n",
                                  "VALUE k 0\r\n",
                                  "VALUE k 0 -1\r\n",
                                  "VALUE k 0 1 2 3\r\n",
                                  "VALUE k 0 2\r\na\r\nE",
                                  "VALUE k 0 1073741825\r\n",
                                  "VALUE k 0 18446744073709551617\r\na\r\n",
                                  "VA 18446744073709551617\r\na\r\n" };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        struct reply reply;
        assert_int_equal(reply_parse(slice_of(cases[i]), &reply), REPLY_MALFORMED);
    }
}

TEST(endless_lines_and_stats_are_malformed)
{
    static char endless[256 * KB];
    struct reply reply;
    memset(endless, 'x', sizeof endless);
    assert_int_equal(reply_parse((struct slice){ endless, 2 * KB }, &reply), REPLY_MALFORMED);
    mempcpy(endless, "STAT a 1\r\n", strlen("STAT a 1\r\n"));
    assert_int_equal(reply_parse((struct slice){ endless, sizeof endless - 1 }, &reply), REPLY_PARTIAL);
    assert_int_equal(reply_parse((struct slice){ endless, sizeof endless }, &reply), REPLY_MALFORMED);
}

TEST(a_reply_fits_only_its_own_command)
{
    const struct {
        const char *request, *fitting, *foreign;
    } cases[] = {
        { "set k 0 0 0\n", "STORED\r\n", "EXISTS\r\n" },
        { "set k 0 0 0\n", "SERVER_ERROR out of memory storing object\r\n", "ERROR\r\n" },
        { "ms k 0\n", "NS\r\n", "CLIENT_ERROR bad data chunk\r\n" },
        { "ms k 0\n", "HD\r\n", "CLIENT_ERROR invalid flag\r\n" },
        { "ms k 0 E1\n", "CLIENT_ERROR invalid flag\r\n", "CLIENT_ERROR bad command line format\r\n" },
        { "delete k\n", "NOT_FOUND\r\n", "SERVER_ERROR out of memory writing get response\r\n" },
        { "incr k 1\n", "2\r\n", "STORED\r\n" },
        { "mg k v\n", "VA 0\r\n\r\n", "HD\r\n" },
        { "mg k v C1\n", "HD\r\n", "NF\r\n" },
        { "ma k v C1\n", "VA 1\r\n1\r\n", "HD\r\n" },
        { "mg k v k O1\n", "EN\r\n", "EN kother O1\r\n" },
        { "ms k 0 Ppath\n", "CLIENT_ERROR invalid flag\r\n", "ERROR\r\n" },
        { "get k\n", "SERVER_ERROR Connection refused\r\n", "STORED\r\n" },
        { "get k\n", "END\r\n", "SERVER_ERROR out of memory writing get response\r\n" },
        { "mn\n", "MN\r\n", "SERVER_ERROR no\r\n" },
        { "mg k\n", "HD\r\n", "VA 0\r\n\r\n" },
        { "mg k v\n", "EN\r\n", "VALUE k 0 0\r\n\r\n" },
        { "ms k 0 v\n", "HD\r\n", "VA 0\r\n\r\n" },
        { "mg k k\n", "HD kk\r\n", "HD kother\r\n" },
        { "mg k k\n", "HD kaw== b\r\n", "HD\r\n" },
        { "mg aw== b k\n", "HD kk\r\n", "HD kaw==\r\n" },
        { "md Other O1\n", "NF O1\r\n", "NF Other\r\n" },
        { "ma k O1\n", "HD O1\r\n", "HD\r\n" },
        { "me k\n", "ME aw== exp=-1\r\n", "ME other exp=-1\r\n" },
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        struct reply fitting = reply_of(cases[i].fitting), foreign = reply_of(cases[i].foreign);
        assert_true(reply_fits(&fitting, command_of(cases[i].request)));
        assert_false(reply_fits(&foreign, command_of(cases[i].request)));
    }
}

static struct reply answer(const char *request, const char *text)
{
    struct reply reply;
    const struct command *command = command_of(request);
    for (size_t size = 0; size < strlen(text); size++)
        assert_int_equal(reply_parse_answer((struct slice){ text, size }, command, &reply), REPLY_PARTIAL);
    assert_int_equal(reply_parse_answer(slice_of(text), command, &reply), REPLY_COMPLETE);
    assert_slice(reply.bytes.slice, slice_of(text));
    assert_true(reply_fits(&reply, command));
    return reply;
}

TEST(a_binary_key_may_be_echoed_raw)
{
    struct slice token;
    struct reply reply = answer("mg YSBXDQpj b f k O1 v\n", "VA 1 f7 ka W\r\nc O1 Z\r\nx\r\n");
    assert_slice(reply_value(&reply), SLICE("x"));
    assert_true(reply_find_flag(&reply, 'k', &token));
    assert_slice(token, SLICE("a W\r\nc"));
    assert_true(reply_find_flag(&reply, 'f', &token) && reply_find_flag(&reply, 'Z', &token));
    assert_false(reply_find_flag(&reply, 'W', &token));

    answer("me YSBXDQpj b\n", "ME a W\r\nc exp=-1\r\n");
    answer("mg YSBXDQpj b k\n", "HD kYSBXDQpj b\r\n");
    answer("mg Vm0w b k\n", "HD kVm0w b\r\n"); /* the encoding starts with the key itself */
}

TEST(a_raw_key_that_differs_after_its_newline_is_malformed)
{
    struct reply reply;
    const struct command *command = command_of("me YSBXDQpj b\n");
    assert_int_equal(reply_parse_answer(SLICE("ME a W\r\n"), command, &reply), REPLY_PARTIAL);
    assert_int_equal(reply_parse_answer(SLICE("ME a W\r\nEN\r\n"), command, &reply), REPLY_MALFORMED);
}

TEST(no_reply_to_a_retrieval_fits_another_command_but_for_an_error)
{
    for (enum verb verb = VERB_SET; verb < VERB_STATS; verb++)
        assert_int_equal(VERBS[verb].replies & VERBS[VERB_GET].replies & ~REPLY_BIT(SERVER_ERROR), 0);
}

TEST(an_early_servers_ok_is_a_meta_commands_hd)
{
    assert_int_equal(answer("md k O1\n", "OK O1\r\n").kind, REPLY_HD);
    assert_int_equal(answer("flush_all\n", "OK\r\n").kind, REPLY_OK);
}

TEST(quiet_mode_hides_what_memcached_hides)
{
    const struct {
        const char *request;
        enum reply_kind hidden, shown;
    } cases[] = {
        { "mg k q\n", REPLY_EN, REPLY_HD },
        { "mg k q\n", REPLY_NONE, REPLY_SERVER_ERROR },
        { "ms k 0 q\n", REPLY_HD, REPLY_NS },
        { "md k q\n", REPLY_HD, REPLY_NF },
        { "ma k q v\n", REPLY_VA, REPLY_CLIENT_ERROR },
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        assert_true(reply_is_hidden(cases[i].hidden, command_of(cases[i].request)));
        assert_false(reply_is_hidden(cases[i].shown, command_of(cases[i].request)));
    }
    assert_true(reply_is_hidden(REPLY_SERVER_ERROR, command_of("delete k noreply\n")));
    assert_false(reply_is_hidden(REPLY_EN, command_of("mg k\n")));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_reply_is_partial_until_its_last_byte),
        cmocka_unit_test(a_value_ends_where_its_size_says),
        cmocka_unit_test(a_value_reads_the_same_whichever_key_was_expected),
        cmocka_unit_test(anything_else_is_malformed),
        cmocka_unit_test(endless_lines_and_stats_are_malformed),
        cmocka_unit_test(a_reply_fits_only_its_own_command),
        cmocka_unit_test(a_binary_key_may_be_echoed_raw),
        cmocka_unit_test(a_raw_key_that_differs_after_its_newline_is_malformed),
        cmocka_unit_test(no_reply_to_a_retrieval_fits_another_command_but_for_an_error),
        cmocka_unit_test(an_early_servers_ok_is_a_meta_commands_hd),
        cmocka_unit_test(quiet_mode_hides_what_memcached_hides),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
