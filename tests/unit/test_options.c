#include "cli/options.h"
#include "support/configs.h"

/* Splits `line` at its spaces. The result is good until the next call. */
static bool parse(const char *line, struct options *options, struct error *error)
{
    static char words[256], *argv[32];
    int argc = 0;
    snprintf(words, sizeof words, "chashd %s", line);
    for (char *word = strtok(words, " "); word; word = strtok(NULL, " "))
        argv[argc++] = word;
    argv[argc] = NULL;
    return options_parse(argc, argv, options, error);
}

static struct options parsed(const char *line)
{
    struct options options;
    struct error error;
    if (!parse(line, &options, &error))
        fail_msg("%s: %s", line, error.message);
    return options;
}

static void short_and_long_options_agree(void **state)
{
    (void)state;
    static const char *const LINES[] = {
        "-td -c a -p b -o c -v 4 -s 5 -a d -i 6 -m 512",
        ("--test-conf --daemonize --conf-file=a --pid-file=b --output=c --verbose=4 --stats-port=5 "
         "--stats-addr=d --stats-interval=6 --mbuf-size=512"),
        "--check --daemonize --config a --pid-file b --output c --verbose WARN --stats-port 5 --stats-addr d",
    };
    for (size_t i = 0; i < COUNT_OF(LINES); i++) {
        struct options options = parsed(LINES[i]);
        assert_int_equal(options.action, ACTION_CHECK);
        assert_true(options.daemon.detach && options.daemon.overrides_log_level);
        assert_string_equal(options.daemon.config_path, "a");
        assert_string_equal(options.daemon.pid_path, "b");
        assert_string_equal(options.daemon.log_path, "c");
        assert_int_equal(options.daemon.log_level, LOG_WARN);
        assert_int_equal(options.stats_port, 5);
        assert_string_equal(options.stats_host, "d");
    }
}

static void actions(void **state)
{
    (void)state;
    assert_int_equal(parsed("-c a").action, ACTION_SERVE);
    assert_int_equal(parsed("-D").action, ACTION_DESCRIBE_STATS);
    assert_int_equal(parsed("--version").action, ACTION_VERSION);
    assert_int_equal(parsed("-h -V -t").action, ACTION_HELP);
    assert_int_equal(parsed("-?").action, ACTION_HELP);
}

static void backends_may_stand_between_options(void **state)
{
    (void)state;
    struct options options = parsed("-l a b -v 0 c");
    assert_string_equal(options.listen, "a");
    assert_int_equal(options.backend_count, 2);
    assert_string_equal(options.backends[0], "b");
    assert_string_equal(options.backends[1], "c");
}

static void twemproxy_levels(void **state)
{
    (void)state;
    assert_false(parsed("-c a").daemon.overrides_log_level);
    assert_int_equal(parsed("-c a -v 3").daemon.log_level, LOG_ERROR);
    assert_int_equal(parsed("-c a -v 5").daemon.log_level, LOG_INFO);
    assert_int_equal(parsed("-c a -v 6").daemon.log_level, LOG_INFO);
    assert_int_equal(parsed("-c a -v 7").daemon.log_level, LOG_DEBUG);
    assert_int_equal(parsed("-c a -v 11").daemon.log_level, LOG_DEBUG);
}

static void mistakes(void **state)
{
    (void)state;
    static const char *const CASES[][2] = {
        { "", "expected -c FILE" },
        { "-t", "expected -c FILE" },
        { "-c", "-c (--config) needs FILE" },
        { "--config=", "expected a value" },
        { "-c a -l b c", "not both" },
        { "-l a", "at least one backend" },
        { "-l a -l b c", "given once" },
        { "-t a.yml", "unexpected argument \"a.yml\"" },
        { "-tx", "unknown option -x" },
        { "--confgi=a", "did you mean --config?" },
        { "--skip-redis=yes", "--skip-redis takes no value" },
        { "--watch -l a b", "--watch needs -c FILE" },
        { "--check=yes", "takes no value" },
        { "-c a -v loud", "expected error, warn, info, debug or a number" },
        { "-c a -s 0", "a port from 1 to 65535" },
        { "-c a -s 65536", "a port from 1 to 65535" },
        { "-c a -m big", "expected a number" },
    };
    for (size_t i = 0; i < COUNT_OF(CASES); i++) {
        struct options options;
        struct error error;
        assert_false(parse(CASES[i][0], &options, &error));
        if (!strstr(error.message, CASES[i][1]))
            fail_msg("%s: %s", CASES[i][0], error.message);
    }
}

static void the_stats_port_stays_on_loopback_unless_asked(void **state)
{
    (void)state;
    static const char *const CASES[][2] = {
        { "-c a -s 5", "127.0.0.1:5" },          { "-c a -a 127.0.0.2", "127.0.0.2:22222" },
        { "-c a -a ::1 -s 5", "[::1]:5" },       { "-c a -a [::1]", "[::1]:22222" },
        { "-c a -a /run/a:b -s 5", "/run/a:b" },
    };
    struct address from_file = { .port = 22222 }, address;
    struct error error;
    for (size_t i = 0; i < COUNT_OF(CASES); i++) {
        struct options options = parsed(CASES[i][0]);
        assert_true(options_stats_address(&options, &from_file, &address, &error));
        assert_string_equal(address.text, CASES[i][1]);
    }
    struct options options = parsed("-c a -a localhost");
    assert_false(options_stats_address(&options, NULL, &address, &error));
    options = parsed("-c a -a localhost:5");
    assert_false(options_stats_address(&options, &from_file, &address, &error));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(short_and_long_options_agree),
        cmocka_unit_test(actions),
        cmocka_unit_test(backends_may_stand_between_options),
        cmocka_unit_test(twemproxy_levels),
        cmocka_unit_test(mistakes),
        cmocka_unit_test(the_stats_port_stays_on_loopback_unless_asked),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
