/* The lookup budget holds back a sudden burst and large values, and no steady load of small ones. */
#include "support/slices.h"
#include "topology/lookup_budget.h"

static struct lookup_budget budget;
static micros now;

static int set_up(void **state)
{
    budget = (struct lookup_budget){ 0 };
    now = SECOND;
    return 0;
}

/* Returns how many are under way then. */
static size_t take_all(void)
{
    while (lookup_budget_has_room(&budget, now))
        lookup_budget_take(&budget, 1);
    return budget.under_way;
}

static void answer_all(size_t reply_size)
{
    while (budget.under_way)
        lookup_budget_note_reply(&budget, reply_size);
}

TEST(a_load_gains_a_step_in_each_period_and_keeps_it_over_a_short_pause)
{
    for (size_t period = 1; period <= 50; period++, now += LOOKUP_PERIOD) {
        assert_int_equal(take_all(), period * LOOKUP_STEP);
        answer_all(100);
    }
    now += LOOKUP_PEAK_MEMORY / 2;
    assert_int_equal(take_all(), 51 * LOOKUP_STEP);
    answer_all(100);
    now += 2 * LOOKUP_PEAK_MEMORY;
    assert_int_equal(take_all(), LOOKUP_STEP);
}

TEST(lookups_that_a_stalled_backend_holds_do_not_use_it_up)
{
    size_t stalled = take_all();
    now += 10 * LOOKUP_PEAK_MEMORY;
    assert_int_equal(take_all(), stalled + LOOKUP_STEP);
}

TEST(large_values_shrink_it_until_small_ones_come_again)
{
    take_all();
    answer_all(MB);
    assert_in_range(take_all(), LOOKUP_BYTES_MAX / MB, LOOKUP_BYTES_MAX / MB + 1);
    answer_all(100);
    take_all();
    answer_all(100);
    assert_int_equal(take_all(), LOOKUP_STEP);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test_setup(a_load_gains_a_step_in_each_period_and_keeps_it_over_a_short_pause, set_up),
        cmocka_unit_test_setup(lookups_that_a_stalled_backend_holds_do_not_use_it_up, set_up),
        cmocka_unit_test_setup(large_values_shrink_it_until_small_ones_come_again, set_up),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
