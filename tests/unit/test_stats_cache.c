/* When a backend's stats are polled and awaited, and how summed counters are kept from falling. */
#include "backend/stats_cache.h"
#include "support/topologies.h"

static const micros START = MINUTE;

static void polling_starts_with_a_question_and_stops_without_one(void **state)
{
    struct stats_cache cache;
    stats_cache_init(&cache);
    assert_false(stats_cache_keep_polling(&cache, START));
    assert_true(stats_cache_want(&cache, START));
    micros next_scrape = START + 5 * MINUTE + 10 * SECOND;
    assert_true(stats_cache_keep_polling(&cache, next_scrape));
    assert_false(stats_cache_want(&cache, next_scrape));
    assert_true(stats_cache_keep_polling(&cache, next_scrape + POLLING_TIME - 1));
    assert_false(stats_cache_keep_polling(&cache, next_scrape + POLLING_TIME));
    assert_true(stats_cache_want(&cache, next_scrape + POLLING_TIME));
    stats_cache_destroy(&cache);
}

static void only_the_first_try_is_awaited_and_not_for_long(void **state)
{
    struct stats_cache cache;
    stats_cache_init(&cache);
    stats_cache_want(&cache, START);
    stats_cache_want(&cache, START + FIRST_READING_WAIT - 1);
    assert_true(stats_cache_is_awaited(&cache, START + FIRST_READING_WAIT - 1));
    assert_false(stats_cache_is_awaited(&cache, START + FIRST_READING_WAIT));
    stats_cache_store(&cache, NULL, 0);
    assert_false(stats_cache_is_awaited(&cache, START));
    stats_cache_destroy(&cache);
}

static uint64_t evictions_after(struct counter_carry *carry, uint64_t serial, uint64_t sum)
{
    struct server_stats sums = { 0 };
    sums.values[SERVER_EVICTIONS] = sums.values[SERVER_ITEMS] = (struct stat_value){ sum, true };
    counter_carry_apply(carry, serial, &sums);
    assert_int_equal(sums.values[SERVER_ITEMS].number, sum);
    return sums.values[SERVER_EVICTIONS].number;
}

static void a_fall_is_carried_once_whichever_generation_asks(void **state)
{
    struct counter_carry carry = { 0 };
    assert_int_equal(evictions_after(&carry, 1, 100), 100);
    assert_int_equal(evictions_after(&carry, 2, 30), 100);
    assert_int_equal(evictions_after(&carry, 1, 100), 100);
    assert_int_equal(evictions_after(&carry, 2, 35), 105);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(polling_starts_with_a_question_and_stops_without_one),
        cmocka_unit_test(only_the_first_try_is_awaited_and_not_for_long),
        cmocka_unit_test(a_fall_is_carried_once_whichever_generation_asks),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
