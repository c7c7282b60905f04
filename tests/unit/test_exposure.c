/* When a reload warns of a pool that is open to other hosts. test_exposure.py has the words and addresses. */
#include "config/exposure.h"
#include "support/configs.h"
#include "support/slices.h"

#define OPEN POOL "    listen: 192.0.2.1:1\n"

/* `address` is the one that the warning names, or NULL for no warning. */
static void assert_reload(const char *old_file, const char *new_file, const char *address)
{
    struct config *before = must_load(old_file), *after = must_load(new_file);
    struct error warning;
    assert_int_equal(exposure_describe(after, 0, before, &warning), address != NULL);
    if (address)
        assert_non_null(strstr(warning.message, address));
    config_release(before);
    config_release(after);
}

TEST(a_reload_warns_of_what_it_opens)
{
    assert_reload(POOL, OPEN, "192.0.2.1:1 can");
    assert_reload(OPEN "    auth_file: users\n", OPEN, "192.0.2.1:1 can");
    assert_reload(OPEN "    tls: {cert: a, key: b, ca: c}\n", OPEN "    tls: {cert: a, key: b}\n",
                  "192.0.2.1:1 can");
    assert_reload(OPEN, POOL "    listen: [192.0.2.1:1, 192.0.2.2:1]\n", "192.0.2.2:1 can");
    assert_reload("pools: {other: {listen: '192.0.2.1:1', backends: [a]}}", OPEN, "192.0.2.1:1 can");
}

TEST(a_reload_does_not_repeat_the_warning)
{
    assert_reload(OPEN, OPEN "    timeout: 2s\n", NULL);
    assert_reload(OPEN, POOL "    listen: [127.0.0.1:1, 192.0.2.1:1]\n", NULL);
    assert_reload(OPEN, OPEN "    auth_file: users\n", NULL);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_reload_warns_of_what_it_opens),
        cmocka_unit_test(a_reload_does_not_repeat_the_warning),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
