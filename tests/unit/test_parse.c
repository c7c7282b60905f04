/* The request parser. tests/e2e/test_differential.py checks its errors against a real memcached's. */
#include "protocol/parse.h"
#include "support/commands.h"
#include "support/slices.h"

#define FORMAT "CLIENT_ERROR bad command line format\r\n"

static struct parsed_line *parse(const char *line)
{
    static struct parsed_line parsed;
    parse_line(slice_of(line), &parsed);
    return &parsed;
}

/* Parses `before`, `count` of `filler`, and `after`. */
static struct parsed_line *parse_padded(const char *before, char filler, size_t count, const char *after)
{
    static char line[2 * BACKEND_LINE_MAX];
    char *end = stpcpy(line, before);
    memset(end, filler, count);
    stpcpy(end + count, after);
    return parse(line);
}

TEST(sound_lines_give_verb_key_and_value_size)
{
    const struct {
        const char *line;
        enum verb verb;
        const char *key;
        size_t value_size;
    } cases[] = {
        { "get a\r\n", VERB_GET, "a", 0 },
        { "  gets  a  b \n", VERB_GETS, "a  b", 0 },
        { "gat 9 a b\r\n", VERB_GAT, "a b", 0 },
        { "gats 9\r\n", VERB_GATS, "", 0 },
        { "get a\r\r\n", VERB_GET, "a\r", 0 },
        { "set k 1 2 3\r\n", VERB_SET, "k", 5 },
        { "cas k 1 -2 0 4 noreply\r\n", VERB_CAS, "k", 2 },
        { "delete noreply\r\n", VERB_DELETE, "noreply", 0 },
        { "ms YSBi 7 T1 b\r\n", VERB_MS, "a b", 9 },
        { "me YSBi b\r\n", VERB_ME, "a b", 0 },
        { "me YSBi v b\r\n", VERB_ME, "YSBi", 0 },
        { "stats \r\n", VERB_STATS, "", 0 },
        { "stats fleet\n", VERB_STATS, "fleet", 0 },
        { "mn\r\n", VERB_MN, "", 0 },
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        const struct parsed_line *parsed = parse(cases[i].line);
        assert_null(parsed->error);
        assert_int_equal(parsed->command.verb, cases[i].verb);
        assert_slice(parsed->command.key, slice_of(cases[i].key));
        assert_int_equal(parsed->value_size, cases[i].value_size);
    }
}

TEST(refused_lines_say_why_and_what_to_skip)
{
    const struct {
        const char *line, *error;
        bool is_quiet;
        size_t value_size;
    } cases[] = {
        { "\n", "ERROR\r\n", false, 0 },
        { "get\r\n", "ERROR\r\n", false, 0 },
        { "shutdown\r\n", "ERROR\r\n", false, 0 },
        { "set k 0 noreply\r\n", "ERROR\r\n", false, 0 },
        { "set k x 0 1\r\n", FORMAT, false, 3 },
        { "cas k 0 0 1\r\n", "ERROR\r\n", false, 3 },
        { "set k 0 0 4294967297\r\n", FORMAT, false, 0 },
        { "ms k 1 q F4294967296\r\n", FORMAT, false, 3 },
        { "set k 0 0 -1 noreply\r\n", FORMAT, true, 0 },
        { "gat x k\r\n", "CLIENT_ERROR invalid exptime argument\r\n", false, 0 },
        { "incr k -1\r\n", "CLIENT_ERROR invalid numeric delta argument\r\n", false, 0 },
        { "mg k q v v\r\n", "CLIENT_ERROR duplicate flag\r\n", false, 0 },
        { "mg ! b\r\n", "CLIENT_ERROR error decoding key\r\n", false, 0 },
        { "md k q !\r\n", "CLIENT_ERROR invalid or duplicate flag\r\n", false, 0 },
        { "ms k x\r\n", FORMAT, false, 0 },
        { "ms k 3 q !\r\n", "CLIENT_ERROR invalid flag\r\n", false, 5 },
        { "ms k 3 q E\r\n", "CLIENT_ERROR invalid flag\r\n", false, 5 },
        { "set k 9223372036854775808\t- 0 1\r\n", FORMAT, false, 3 },
        { "ms k 3 q Mx\r\n", "CLIENT_ERROR invalid mode for ms M token\r\n", false, 5 },
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        const struct parsed_line *parsed = parse(cases[i].line);
        assert_non_null(parsed->error);
        assert_string_equal(parsed->error, cases[i].error);
        assert_int_equal(parsed->command.is_quiet, cases[i].is_quiet);
        assert_int_equal(parsed->value_size, cases[i].value_size);
    }
}

TEST(a_key_has_at_most_250_bytes_wherever_it_stands)
{
    const char *const places[][2] = { { "get ", "\r\n" },     { "get a ", " b\r\n" },
                                      { "gat 0 a  ", " \n" }, { "set ", " 0 0 1\r\n" },
                                      { "delete ", "\r\n" },  { "touch ", " 0\r\n" },
                                      { "mg ", " v\r\n" } };
    for (size_t i = 0; i < COUNT_OF(places); i++) {
        assert_null(parse_padded(places[i][0], 'k', KEY_MAX, places[i][1])->error);
        assert_string_equal(parse_padded(places[i][0], 'k', KEY_MAX + 1, places[i][1])->error, FORMAT);
    }
}

TEST(a_line_that_a_backend_might_hang_up_on_is_refused)
{
    size_t room = BACKEND_LINE_MAX - strlen("ms k 3 q\r\n");
    assert_null(parse_padded("ms k 3 q", ' ', room, "\r\n")->error);
    const struct parsed_line *parsed = parse_padded("ms k 3 q", ' ', room + 1, "\r\n");
    assert_string_equal(parsed->error, ERROR_LINE_TOO_LONG);
    assert_false(parsed->command.is_quiet);
    assert_int_equal(parsed->value_size, 5);
}

TEST(only_retrievals_may_have_long_lines)
{
    assert_int_equal(parse_line_limit(SLICE("get a")), LINE_MAX_RETRIEVAL);
    assert_int_equal(parse_line_limit(SLICE("  gats 0 a")), LINE_MAX_RETRIEVAL);
    assert_int_equal(parse_line_limit(SLICE("getx a")), LINE_MAX_OTHER);
    assert_int_equal(parse_line_limit(SLICE("")), LINE_MAX_OTHER);
}

TEST(http_is_seen_where_memcached_sees_it)
{
    assert_true(parse("GET / HTTP/1.1\r\n")->is_http);
    assert_true(parse("HTTP/1.1\r\n")->is_http);
    assert_false(parse("get / HTTP/1.1\r\n")->is_http);
    assert_false(parse("the HTTP/1.1\r\n")->is_http);
    assert_false(parse("mx HTTP/1.1\r\n")->is_http);
    assert_false(parse("GET / HTTP/1.1 x\r\n")->is_http);
}

TEST(what_follows_a_nul_is_ignored)
{
    struct parsed_line parsed;
    parse_line(SLICE("mg k v\0 q\r\n"), &parsed);
    assert_null(parsed.error);
    assert_false(parsed.command.is_quiet);
    assert_int_equal(parsed.arguments.flag_count, 1);
}

TEST(a_number_out_of_range_is_the_last_thing_to_be_wrong)
{
    assert_string_equal(parse("md k T2147483648\r\n")->error,
                        "CLIENT_ERROR bad token in command line format\r\n");
    assert_string_equal(parse("md k T2147483648 !\r\n")->error, "CLIENT_ERROR invalid or duplicate flag\r\n");
    assert_string_equal(parse_padded("gat 2147483648 ", 'k', KEY_MAX + 1, "\r\n")->error, FORMAT);
    assert_null(parse("ms k 1 T2147483647 N-2147483648 F4294967295 C18446744073709551615\r\n")->error);
}

TEST(writes_are_told_from_reads)
{
    const struct {
        const char *line;
        bool writes, is_unconditional;
    } cases[] = {
        { "get k\n", false, false },    { "mg k v t\n", false, false },   { "me k\n", false, false },
        { "gat 0 k\n", true, false },   { "mg k T1\n", true, false },     { "mg k N1\n", true, false },
        { "touch k 1\n", true, false }, { "add k 0 0 0\n", true, false }, { "ma k\n", true, false },
        { "ms k 0 C1\n", true, false }, { "ms k 0 MA\n", true, false },   { "md k I\n", true, false },
        { "md k C1\n", true, false },   { "set k 0 0 0\n", true, true },  { "delete k\n", true, true },
        { "ms k 0 MS\n", true, true },  { "ms k 0\n", true, true },       { "md k\n", true, true },
        { "ms k 0 E1\n", true, false }, { "md k x\n", true, false },
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        const struct command *command = command_of(cases[i].line);
        assert_int_equal(command->writes, cases[i].writes);
        assert_int_equal(command_is_unconditional(command), cases[i].is_unconditional);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(sound_lines_give_verb_key_and_value_size),
        cmocka_unit_test(refused_lines_say_why_and_what_to_skip),
        cmocka_unit_test(a_key_has_at_most_250_bytes_wherever_it_stands),
        cmocka_unit_test(a_line_that_a_backend_might_hang_up_on_is_refused),
        cmocka_unit_test(only_retrievals_may_have_long_lines),
        cmocka_unit_test(http_is_seen_where_memcached_sees_it),
        cmocka_unit_test(what_follows_a_nul_is_ignored),
        cmocka_unit_test(a_number_out_of_range_is_the_last_thing_to_be_wrong),
        cmocka_unit_test(writes_are_told_from_reads),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
