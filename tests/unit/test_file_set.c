/* When watched files call for a reload. The polls are made by hand, so no time passes. */
#include <fcntl.h>
#include <ftw.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "config/limits.h"
#include "daemon/reading.h"
#include "support/slices.h"

#define PATH "chashd.yml"
#define POOL(name, port, rest)                                                                               \
    "  " name ": {listen: '127.0.0.1:" port "', backends: ['127.0.0.1:9'], " rest "}\n"
#define PLAIN "watch: true\npools:\n" POOL("a", "1", "")
#define SECURE "watch: true\npools:\n" POOL("a", "1", "tls: {cert: cert, key: key}")

static char root[64];
static struct reading reading;
static struct error error;
static char changes[1024];

static void put(const char *path, const char *text)
{
    FILE *file = fopen(path, "w");
    assert_non_null(file);
    fputs(text, file);
    fclose(file);
}

static int enter_root(void **state)
{
    snprintf(root, sizeof root, "/tmp/chashd-watch-XXXXXX");
    if (!mkdtemp(root) || chdir(root) != 0)
        return -1;
    put("cert", "cert 1");
    put("key", "key 1");
    reading = (struct reading){ 0 };
    return 0;
}

static int remove_entry(const char *path, const struct stat *file, int kind, struct FTW *place)
{
    return remove(path);
}

static int remove_root(void **state)
{
    file_set_free(reading.files);
    return nftw(root, remove_entry, 16, FTW_DEPTH | FTW_PHYS);
}

static bool load(const char *text)
{
    put(PATH, text);
    struct config *config = reading_load(&reading, PATH, (struct config_options){ 0 }, &error);
    bool is_loaded = config;
    config_release(config);
    return is_loaded;
}

/* Returns how many faults they report. */
static int make_polls(int count)
{
    int faults = 0;
    while (count--)
        faults += !file_set_poll(reading.files, &error);
    return faults;
}

static bool is_due(void)
{
    return file_set_is_settled(reading.files) &&
           file_set_describe_changes(reading.files, changes, sizeof changes);
}

static bool is_due_once_quiet(void)
{
    make_polls(1 + QUIET_POLLS);
    return is_due();
}

static void nothing_is_recorded_with_watch_off(void **state)
{
    assert_true(load("pools:\n" POOL("a", "1", "tls: {cert: cert, key: key}")));
    assert_null(reading.files);
}

static void each_named_file_is_watched_once(void **state)
{
    assert_true(load(SECURE POOL("b", "2", "tls: {cert: cert, key: key, ca: ca}")
                         POOL("c", "3", "backend_tls: {cert: cert2, key: key2, ca: ca2}")));
    assert_int_equal(reading.files->count, 7);
    const char *const others[] = { "ca", "cert2", "key2", "ca2" };
    for (size_t i = 0; i < COUNT_OF(others); i++)
        put(others[i], "new");
    assert_true(is_due_once_quiet());
    assert_non_null(strstr(changes, "/ca2 and 2 more have changed"));
}

static void no_reload_is_due_while_any_file_changes(void **state)
{
    assert_true(load(SECURE));
    assert_false(is_due_once_quiet());
    put("cert", "cert 2");
    const char *const parts[] = { "", "k", "key", "key 2" };
    for (size_t i = 0; i < COUNT_OF(parts); i++) {
        put("key", parts[i]);
        for (int polls = 0; polls < QUIET_POLLS; polls++) {
            make_polls(1);
            assert_false(is_due());
        }
    }
    make_polls(1);
    assert_true(is_due());
    assert_non_null(strstr(changes, "/key have changed"));
}

static void only_new_content_is_a_change(void **state)
{
    assert_true(load(SECURE));
    assert_false(is_due_once_quiet());
    put("copy", "cert 1");
    assert_int_equal(rename("copy", "cert"), 0);
    put(PATH, SECURE);
    assert_false(is_due_once_quiet());

    struct stat before, after;
    assert_int_equal(stat("key", &before), 0);
    put("key", "key 2");
    const struct timespec times[] = { before.st_atim, before.st_mtim };
    do { /* until the file system's clock has moved, as it would have between real polls */
        assert_int_equal(utimensat(AT_FDCWD, "key", times, 0), 0);
        assert_int_equal(stat("key", &after), 0);
    } while (memcmp(&after.st_ctim, &before.st_ctim, sizeof after.st_ctim) == 0);
    assert_true(is_due_once_quiet());
}

static void a_second_write_under_one_stamp_is_seen(void **state)
{
    assert_true(load(PLAIN));
    make_polls(1);
    put(PATH, SECURE);
    struct file_state *seen = &reading.files->files[0].seen;
    seen->stamp = file_state_of(PATH, NULL, &error).stamp; /* as a coarse clock would leave it */
    assert_true(is_due_once_quiet());
}

static void a_change_before_the_first_poll_is_not_lost(void **state)
{
    assert_true(load(PLAIN));
    put(PATH, SECURE);
    assert_true(is_due_once_quiet());
    assert_string_equal(changes, PATH " has changed");
}

static void a_file_that_changed_and_came_back_during_the_build_is_read_again(void **state)
{
    assert_true(load(SECURE));
    put("copy", "cert 1");
    put("cert", "what the build read");
    assert_int_equal(rename("copy", "cert"), 0);
    assert_true(is_due_once_quiet());
}

static void a_missing_configuration_is_reported_once_and_holds_back_the_rest(void **state)
{
    assert_true(load(SECURE));
    make_polls(1);
    unlink(PATH);
    put("cert", "cert 2");
    assert_int_equal(make_polls(QUIET_POLLS), 0);
    assert_int_equal(make_polls(3 * QUIET_POLLS), 1);
    assert_false(is_due());
    put(PATH, SECURE);
    assert_true(is_due_once_quiet());
    assert_non_null(strstr(changes, "/cert has changed"));
}

static void fifos_devices_and_huge_files_are_reported_and_not_read(void **state)
{
    assert_true(load(SECURE POOL("b", "2", "backend_tls: {ca: /dev/zero}")));
    make_polls(1);
    unlink("cert");
    assert_int_equal(mkfifo("cert", 0600), 0);
    assert_int_equal(truncate("key", CONFIG_BYTES_MAX + 1), 0);
    assert_int_equal(make_polls(3 * QUIET_POLLS), 3);
    assert_non_null(strstr(error.message, "/key: it is larger than 8 MB"));
    assert_false(is_due());
}

static void a_refused_file_waits_for_its_next_change(void **state)
{
    reading.is_watched = true;
    assert_false(load("pools: ["));
    assert_false(is_due_once_quiet());
    put(PATH, PLAIN);
    assert_true(is_due_once_quiet());
}

static void the_watch_loads_only_what_had_settled(void **state)
{
    put(PATH, PLAIN);
    reading = (struct reading){ true, true, file_state_of(PATH, NULL, &error).content, NULL };
    assert_false(load(SECURE));
    assert_non_null(strstr(error.message, "is changing again"));
    assert_null(reading.files);
    assert_true(load(PLAIN));
}

#define IN_NEW_ROOT(test) cmocka_unit_test_setup_teardown(test, enter_root, remove_root)

int main(void)
{
    const struct CMUnitTest tests[] = {
        IN_NEW_ROOT(nothing_is_recorded_with_watch_off),
        IN_NEW_ROOT(each_named_file_is_watched_once),
        IN_NEW_ROOT(no_reload_is_due_while_any_file_changes),
        IN_NEW_ROOT(only_new_content_is_a_change),
        IN_NEW_ROOT(a_second_write_under_one_stamp_is_seen),
        IN_NEW_ROOT(a_change_before_the_first_poll_is_not_lost),
        IN_NEW_ROOT(a_file_that_changed_and_came_back_during_the_build_is_read_again),
        IN_NEW_ROOT(a_missing_configuration_is_reported_once_and_holds_back_the_rest),
        IN_NEW_ROOT(fifos_devices_and_huge_files_are_reported_and_not_read),
        IN_NEW_ROOT(a_refused_file_waits_for_its_next_change),
        IN_NEW_ROOT(the_watch_loads_only_what_had_settled),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
