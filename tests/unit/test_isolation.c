/* When a client is kept off the shared connections, and for how long. */
#include "link/isolation.h"
#include "support/slices.h"

static const micros START = 1000 * SECOND;

/* Returns the time of the last. */
static micros strike_every(struct isolation *isolation, micros interval, unsigned count)
{
    for (unsigned i = 0; i < count; i++)
        isolation_strike(isolation, START + i * interval);
    return isolation->last_strike;
}

TEST(the_third_reset_isolates_and_each_further_one_doubles_the_time)
{
    const micros seconds[] = { 0, 0, 5, 10, 20, 40, 80, 80 };
    for (unsigned i = 0; i < COUNT_OF(seconds); i++) {
        struct isolation isolation = { 0 };
        micros end = strike_every(&isolation, SECOND, i + 1) + seconds[i] * SECOND;
        assert_int_equal(isolation_is_needed(&isolation, end - 1), seconds[i] > 0);
        assert_false(isolation_is_needed(&isolation, end));
    }
}

TEST(one_reset_is_one_strike_however_many_requests_it_ends)
{
    struct isolation isolation = { 0 };
    assert_false(isolation_is_needed(&isolation, strike_every(&isolation, 0, 100)));
}

TEST(rare_resets_do_not_add_up)
{
    struct isolation isolation = { 0 };
    assert_false(isolation_is_needed(&isolation, strike_every(&isolation, STRIKE_MEMORY + 1, 100)));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_third_reset_isolates_and_each_further_one_doubles_the_time),
        cmocka_unit_test(one_reset_is_one_strike_however_many_requests_it_ends),
        cmocka_unit_test(rare_resets_do_not_add_up),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
