/* The log, as it appears in its file. */
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include "base/assert.h"
#include "base/log.h"
#include "base/log_queue.h"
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
    limit.paid_until = clock_now();
    log_write_limited(&limit, LOG_WARN, "later");
    assert_string_equal(stop_logging(), "warn  client 0\nwarn  later (and 3 more like it)\n");
}

TEST(a_limit_allows_a_burst_and_then_one_line_in_each_interval)
{
    struct log_limit limit = { 0 };
    unsigned skipped, allowed = 0;
    for (int i = 0; i < 10; i++)
        allowed += log_limit_allows(&limit, HOUR, 3, &skipped);
    assert_int_equal(allowed, 3);
    limit.paid_until -= HOUR;
    assert_true(log_limit_allows(&limit, HOUR, 3, &skipped));
    assert_int_equal(skipped, 7);
    assert_false(log_limit_allows(&limit, HOUR, 3, &skipped));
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

/* The log's thread starts once in a process, so each of these runs in a child. */
static int status_of_child(void (*body)(void))
{
    int status;
    struct error error;
    fflush(NULL);
    pid_t child = fork();
    if (child == 0) {
        prctl(PR_SET_DUMPABLE, 0);
        if (log_start(&error))
            body();
        exit(EXIT_SUCCESS);
    }
    assert_int_equal(waitpid(child, &status, 0), child);
    return status;
}

static void log_a_burst(void)
{
    for (int i = 0; i < 999; i++)
        log_info("%d", i);
}

static void fail_an_assertion(void)
{
    log_a_burst();
    ASSERT(getpid() == 0);
}

static const char *skip_the_burst(const char *lines)
{
    for (int i = 0; i < 999; i++) {
        char line[32];
        size_t size = (size_t)snprintf(line, sizeof line, "info  %d\n", i);
        assert_memory_equal(lines, line, size);
        lines += size;
    }
    return lines;
}

TEST(queued_lines_get_out_in_order_before_an_exit)
{
    start_logging();
    int status = status_of_child(log_a_burst);
    assert_string_equal(skip_the_burst(stop_logging()), "");
    assert_int_equal(status, 0);
}

TEST(a_failed_assertion_gets_out_before_the_abort)
{
    start_logging();
    int status = status_of_child(fail_an_assertion);
    assert_non_null(strstr(skip_the_burst(stop_logging()), "assertion failed: getpid() == 0"));
    assert_true(WIFSIGNALED(status) && WTERMSIG(status) == SIGABRT);
}

static bool add_numbered(int number)
{
    struct log_entry entry = { .level = number, .size = 1000 };
    memset(entry.message, number, entry.size);
    return log_queue_add(&entry);
}

static void assert_takes(int number, uint64_t dropped_before)
{
    struct log_entry entry;
    assert_true(log_queue_take(&entry));
    assert_int_equal(entry.level, number);
    assert_int_equal(entry.dropped_before, dropped_before);
    assert_true(entry.message[0] == (char)number && entry.message[entry.size - 1] == (char)number);
}

TEST(a_full_queue_counts_each_gap_at_its_place)
{
    int count = 0;
    while (add_numbered(count))
        count++;
    assert_false(add_numbered(count));
    assert_takes(0, 0);
    assert_true(add_numbered(count)); /* across the end of the ring */
    assert_false(add_numbered(count));
    for (int i = 1; i <= count; i++)
        assert_takes(i, i == count ? 2 : 0);
    struct log_entry last;
    assert_true(log_queue_take(&last));
    assert_true(last.size == 0 && last.dropped_before == 1);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(lines_have_a_level_and_cannot_be_forged),
        cmocka_unit_test(a_huge_message_is_cut_to_one_line),
        cmocka_unit_test(a_limited_line_counts_those_that_it_skipped),
        cmocka_unit_test(a_limit_allows_a_burst_and_then_one_line_in_each_interval),
        cmocka_unit_test(reopening_starts_a_new_file),
        cmocka_unit_test(a_log_that_cannot_be_opened_is_named),
        cmocka_unit_test(queued_lines_get_out_in_order_before_an_exit),
        cmocka_unit_test(a_failed_assertion_gets_out_before_the_abort),
        cmocka_unit_test(a_full_queue_counts_each_gap_at_its_place),
    };
    if (close(mkstemp(path)) != 0)
        return EXIT_FAILURE;
    return cmocka_run_group_tests(tests, NULL, NULL);
}
