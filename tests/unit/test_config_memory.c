/*
 * Whichever allocation fails, a load says so and leaks nothing. scripts/make/config.mk wraps the allocator.
 */
#include "support/configs.h"

/* NOLINTBEGIN(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp): the linker chooses these names. */
void *__real_calloc(size_t count, size_t size);
void *__real_realloc(void *memory, size_t size);
void *__wrap_calloc(size_t count, size_t size);
void *__wrap_realloc(void *memory, size_t size);

/*
 * The allocation that brings this to 0 fails. It is volatile because compilers assume that allocating changes
 * no variable.
 */
static volatile long countdown;

void *__wrap_calloc(size_t count, size_t size)
{
    return --countdown ? __real_calloc(count, size) : NULL;
}

void *__wrap_realloc(void *memory, size_t size)
{
    return --countdown ? __real_realloc(memory, size) : NULL;
}
/* NOLINTEND(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp) */

static void assert_each_failure_is_reported(const char *path)
{
    for (long failing = 1;; failing++) {
        struct error error = { "" };
        countdown = failing;
        struct config *config = config_load(path, (struct config_options){ 0 }, &error);
        if (countdown > 0) {
            countdown = 0;
            assert_non_null(config);
            assert_true(failing > 10);
            config_release(config);
            return;
        }
        if (config || !strstr(error.message, "out of memory"))
            fail_msg("%s, allocation %ld: %s", path, failing, config ? "it loads" : error.message);
    }
}

static void native(void **state)
{
    (void)state;
    assert_each_failure_is_reported("tests/fuzz/seeds/config/native.yml");
    assert_each_failure_is_reported("tests/fuzz/seeds/config/utf16.yml");
    assert_each_failure_is_reported("tests/fuzz/seeds/config/surrogates.yml");
    assert_each_failure_is_reported("tests/fuzz/seeds/config/resize.yml");
}

static void twemproxy(void **state)
{
    (void)state;
    assert_each_failure_is_reported("tests/fuzz/seeds/config/twemproxy.yml");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(native),
        cmocka_unit_test(twemproxy),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
