/* The log, as it appears in its file. */
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "base/log.h"
#include "support/slices.h"

#define TIME_SIZE strlen("2026-03-01T09:14:07.412Z ")

static char path[] = "/tmp/chashd-log-XXXXXX";
static int real_stderr;

static void start_logging(void)
{
    struct error error;
    real_stderr = dup(STDERR_FILENO);
    log_set_level(LOG_INFO);
    assert_true(log_open(path, &error));
}

/* Returns the log's lines without their times. */
static const char *stop_logging(void)
{
    static char lines[16 * KB];
    dup2(real_stderr, STDERR_FILENO);
    close(real_stderr);
    FILE *file = fopen(path, "re");
    assert_non_null(file);
    lines[0] = '\0';
    for (char line[8 * KB], *end = lines; fgets(line, sizeof line, file);) {
        assert_memory_equal(line + TIME_SIZE - 2, "Z ", 2);
        end = stpcpy(end, line + TIME_SIZE);
    }
    fclose(file);
    unlink(path);
    return lines;
}

TEST(lines_have_a_level_and_cannot_be_forged)
{
    start_logging();
    log_debug("hidden");
    log_info("key %s", "a\nb\x1b");
    log_error("%d", 2);
    assert_string_equal(stop_logging(), "info  key a\\x0ab\\x1b\nerror 2\n");
}

TEST(a_huge_message_is_cut_to_one_line)
{
    static char controls[8 * KB];
    memset(controls, '\n', sizeof controls - 1);
    start_logging();
    log_warn("%s", controls);
    const char *line = stop_logging();
    assert_string_equal(strchr(line, '\n') - 4, "\\x0a\n");
}

TEST(a_limited_line_counts_those_that_it_skipped)
{
    struct log_limit limit = { 0 };
    start_logging();
    for (int i = 0; i < 4; i++)
        log_write_limited(&limit, LOG_WARN, "client %d", i);
    limit.quiet_until = clock_now();
    log_write_limited(&limit, LOG_WARN, "later");
    assert_string_equal(stop_logging(), "warn  client 0\nwarn  later (and 3 more like it)\n");
}

TEST(reopening_starts_a_new_file)
{
    start_logging();
    unlink(path);
    log_info("old");
    log_reopen();
    log_info("new");
    assert_string_equal(stop_logging(), "info  new\n");
}

TEST(a_log_that_cannot_be_opened_is_named)
{
    struct error error;
    assert_false(log_open("/dev/null/log", &error));
    assert_string_equal(error.message, "cannot open the log /dev/null/log: Not a directory");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(lines_have_a_level_and_cannot_be_forged),
        cmocka_unit_test(a_huge_message_is_cut_to_one_line),
        cmocka_unit_test(a_limited_line_counts_those_that_it_skipped),
        cmocka_unit_test(reopening_starts_a_new_file),
        cmocka_unit_test(a_log_that_cannot_be_opened_is_named),
    };
    if (close(mkstemp(path)) != 0)
        return EXIT_FAILURE;
    return cmocka_run_group_tests(tests, NULL, NULL);
}
