/* Password files, and checking a login against them. */
#include <openssl/crypto.h>
#include <pthread.h>
#include <stdlib.h>

#include "config/limits.h"
#include "config/passwords.h"
#include "support/configs.h"
#include "support/slices.h"

#define PATH "/etc/users"
#define BOM "\xef\xbb\xbf"

static bool is_memory_short;

static void *openssl_malloc(size_t size, const char *file, int line)
{
    return is_memory_short ? NULL : malloc(size);
}

static struct passwords *must_parse(struct slice bytes)
{
    struct error error;
    struct passwords *passwords = passwords_parse(bytes, PATH, &error);
    if (!passwords)
        fail_msg("%s", error.message);
    return passwords;
}

static void assert_message(struct slice bytes, const char *start)
{
    struct error error;
    assert_null(passwords_parse(bytes, PATH, &error));
    if (!slice_starts_with(slice_of(error.message), slice_of(start)) || strstr(error.message, "zz"))
        fail_msg("expected \"%s\" and nothing of the line, got \"%s\"", start, error.message);
}

static login_id check(const struct passwords *passwords, const char *user, const char *password)
{
    return passwords_check(passwords, (struct login){ slice_of(user), slice_of(password) });
}

TEST(only_a_whole_line_matches)
{
    struct passwords *passwords = must_parse(SLICE("app:old\nweb:other\napp:new\n"));
    assert_true(check(passwords, "app", "old") && check(passwords, "app", "new") &&
                check(passwords, "web", "other"));
    static const char *const WRONG[][2] = {
        { "app", "other" }, { "app", "ol" }, { "app", "old " }, { "App", "old" },  { "ap", "pold" },
        { "appo", "ld" },   { "app", "" },   { "", "appold" },  { "app:old", "" }, { "", "" },
    };
    for (size_t i = 0; i < COUNT_OF(WRONG); i++)
        assert_int_equal(check(passwords, WRONG[i][0], WRONG[i][1]), 0);
    assert_int_equal(passwords_check(passwords, (struct login){ SLICE("app"), SLICE("old\0") }), 0);
    passwords_release(passwords);
}

TEST(an_id_is_the_same_in_every_file)
{
    struct passwords *one = must_parse(SLICE("app:old\napp:new")), *other = must_parse(SLICE("a:b\napp:new"));
    assert_int_equal(check(one, "app", "new"), check(other, "app", "new"));
    assert_true(passwords_include(other, check(one, "app", "new")));
    assert_false(passwords_include(other, check(one, "app", "old")));
    assert_false(passwords_include(other, 0));
    passwords_release(one);
    passwords_release(other);
}

TEST(files_as_people_save_them)
{
    const struct slice files[] = {
        SLICE("a:\u00e9: #\nb:2\n"),
        SLICE("a:\u00e9: #\r\nb:2"),
        SLICE("a:\u00e9: #\rb:2\r"),
        SLICE(BOM "a:\u00e9: #\n" BOM "b:2\n"),
        SLICE(BOM "# caf\xe9: x \n\n \t\n  a\t:\u00e9: #\n  # c:3\n\u00a0b :2\n\n"),
        SLICE("\xff\xfe"
              "a\0:\0\xe9\0:\0 \0#\0\r\0\n\0b\0:\0"
              "2\0"),
        SLICE("\xfe\xff\0a\0:\0\xe9\0:\0 \0#\0\n\0b\0:\0"
              "2"),
        SLICE("a\0:\0\xe9\0:\0 \0#\0\n\0b\0:\0"
              "2\0"),
    };
    for (size_t i = 0; i < COUNT_OF(files); i++) {
        struct passwords *passwords = must_parse(files[i]);
        assert_slice(passwords_first(passwords).user, SLICE("a"));
        assert_slice(passwords_first(passwords).password, SLICE("\u00e9: #"));
        assert_true(check(passwords, "a", "\u00e9: #") && check(passwords, "b", "2"));
        assert_false(check(passwords, "c", "3"));
        passwords_release(passwords);
    }
}

TEST(a_mistake_has_its_line_and_cause_and_none_of_its_text)
{
    const struct {
        struct slice bytes;
        const char *start;
    } cases[] = {
        { SLICE(""), PATH ": the file has no login" },
        { SLICE(BOM "\n# zz:zz\n"), PATH ": the file has no login" },
        { SLICE("a:b\r\n\r\n# c\rzz zz\n"), PATH ":4: the line has no colon" },
        { SLICE(" :zz"), PATH ":1: the user is empty" },
        { SLICE("zz:"), PATH ":1: the password is empty" },
        { SLICE("zz: "), PATH ":1: the password is empty" },
        { SLICE("zz: zz"), PATH ":1: the password starts with white space" },
        { SLICE("zz:zz\t\n"), PATH ":1: the password ends with white space" },
        { SLICE("zz:zz\u00a0"), PATH ":1: the password ends with white space" },
        { SLICE("zz:zz\u200b"), PATH ":1: the password ends with white space" },
        { SLICE("zz zz:zz"), PATH ":1: the user has white space" },
        { SLICE("\"zz:zz\" \r\n"), PATH ":1: the line is in quotes" },
        { SLICE("zz:zz\0zz"), PATH ":1: the line has a NUL" },
        { SLICE("a:b\nz\0z\0:\0z\0"), PATH ":2: the line has a NUL" },
        { SLICE("zz:zz\x1a"), PATH ":1: the line has a control character" },
        { SLICE("zz:zz\xe9"), PATH ":1: the line is not UTF-8" },
        { SLICE("\xff\xfez\0z\0\n\0z"), PATH ":2: the file starts as UTF-16LE" },
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++)
        assert_message(cases[i].bytes, cases[i].start);
}

TEST(the_longest_user_and_password)
{
    char line[1 + LOGIN_USER_MAX + 1 + LOGIN_PASSWORD_MAX + 1];
    memset(line, 'z', sizeof line);
    line[1 + LOGIN_USER_MAX] = ':';
    assert_message((struct slice){ line, sizeof line - 1 }, PATH ":1: the user is longer than 250");
    assert_message((struct slice){ line + 1, sizeof line - 1 }, PATH ":1: the password is longer than 1024");
    struct passwords *passwords = must_parse((struct slice){ line + 1, sizeof line - 2 });
    struct login login = passwords_first(passwords);
    assert_int_equal(login.password.size, LOGIN_PASSWORD_MAX);
    assert_true(passwords_check(passwords, login));
    login.password = (struct slice){ line + 2 + LOGIN_USER_MAX, LOGIN_PASSWORD_MAX + 1 };
    assert_false(passwords_check(passwords, login));
    passwords_release(passwords);
}

TEST(the_most_logins_and_bytes)
{
    struct text text = { 0 };
    for (int i = 1; i <= PASSWORD_LOGINS_MAX; i++)
        text_printf(&text, "zz:%d\n", i);
    while (text.size < PASSWORD_BYTES_MAX)
        text_add(&text, SLICE("\n"));
    struct passwords *passwords = must_parse(text_slice(&text));
    assert_true(check(passwords, "zz", "1") && check(passwords, "zz", "1000"));
    passwords_release(passwords);
    text_add(&text, SLICE("\n"));
    assert_message(text_slice(&text), PATH ": the file is larger than the limit of 1 MB");
    text.size = (size_t)(strstr(text.data, "\n\n") + 1 - text.data);
    text_add(&text, SLICE("zz:zz"));
    assert_message(text_slice(&text), PATH ":1001: the file passes the limit of 1000 logins");
    text_free(&text);
}

TEST(without_memory_nobody_gets_in)
{
    struct passwords *passwords = must_parse(SLICE("zz:zz"));
    is_memory_short = true;
    login_id id = check(passwords, "zz", "zz");
    assert_message(SLICE("zz:zz"), PATH ": out of memory");
    is_memory_short = false;
    assert_int_equal(id, 0);
    assert_true(check(passwords, "zz", "zz"));
    passwords_release(passwords);
}

static void *check_and_release(void *passwords)
{
    bool is_right = true;
    for (int i = 0; i < 500; i++)
        is_right &= check(passwords, "a", "b") && !check(passwords, "a", "c");
    passwords_release(passwords);
    return is_right ? NULL : "a check went wrong";
}

TEST(threads_share_a_file)
{
    struct passwords *passwords = must_parse(SLICE("a:b"));
    pthread_t threads[4];
    for (size_t i = 0; i < COUNT_OF(threads); i++)
        assert_int_equal(pthread_create(&threads[i], NULL, check_and_release, passwords_hold(passwords)), 0);
    passwords_release(passwords);
    for (size_t i = 0; i < COUNT_OF(threads); i++) {
        void *failure;
        pthread_join(threads[i], &failure);
        assert_null(failure);
    }
}

TEST(the_keys_take_a_path_or_off)
{
    struct config *config = must_load(POOL "    auth_file: users\n    backend_auth_file: /run/a:b\n");
    assert_string_equal(config->pools[0].auth_file, "/etc/chashd/users");
    assert_string_equal(config->pools[0].backend_auth_file, "/run/a:b");
    config_release(config);
    config = must_load(POOL "    auth_file: off\n");
    assert_null(config->pools[0].auth_file);
    assert_null(config->pools[0].backend_auth_file);
    config_release(config);
    assert_refused(SLICE(POOL "    auth_file:\n"), 4, "expected a file's path, got nothing");
}

int main(void)
{
    /* The other two stay OpenSSL's own, which call realloc and free. */
    if (!CRYPTO_set_mem_functions(openssl_malloc, NULL, NULL))
        return EXIT_FAILURE;
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(only_a_whole_line_matches),
        cmocka_unit_test(an_id_is_the_same_in_every_file),
        cmocka_unit_test(files_as_people_save_them),
        cmocka_unit_test(a_mistake_has_its_line_and_cause_and_none_of_its_text),
        cmocka_unit_test(the_longest_user_and_password),
        cmocka_unit_test(the_most_logins_and_bytes),
        cmocka_unit_test(without_memory_nobody_gets_in),
        cmocka_unit_test(threads_share_a_file),
        cmocka_unit_test(the_keys_take_a_path_or_off),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
