/* Sweeps, without their I/O: the phases of a warm-up, the pace, repeated listings and the keys of records. */
#include "monitor/sweep/pace.h"
#include "monitor/sweep/repeats.h"
#include "protocol/record.h"
#include "support/topologies.h"
#include "topology/generation_build.h"

#define GROWN "pools:\n  main:\n    backends: [127.0.0.1, 127.0.0.2, 127.0.0.3]\n"
#define SWEEP "    sweep: true\n"
#define WARMUP "    warmup: 1h\n"

static void end_sweep(const struct pool *pool, bool is_complete)
{
    micros resized_at = warmups_unswept_resize(&pool->warmups);
    assert_true(resized_at > 0);
    if (is_complete)
        pool->state->sweep.completed = resized_at;
    pool->state->sweep.ended = resized_at;
}

TEST(a_complete_sweep_ends_a_warm_up_early_and_another_does_not)
{
    for (int is_complete = 0; is_complete <= 1; is_complete++) {
        publish(POOL);
        const struct pool *pool = publish(GROWN SWEEP WARMUP);
        const struct warmup *warmup = &pool->warmups.at[pool->warmups.count - 1];
        assert_int_equal(warmup_phase(warmup), WARMUP_MOVING);
        end_sweep(pool, is_complete);
        assert_false(pool_needs_sweep(pool));
        assert_int_equal(warmup_phase(warmup), is_complete ? WARMUP_OVER : WARMUP_MOVING);
        assert_int_equal(warmups_time_left(&pool->warmups) == 0, is_complete);
    }
}

TEST(without_a_warm_up_writes_delete_until_the_sweep_ends)
{
    uint64_t first = publish(POOL SWEEP)->layout->id;
    const struct pool *pool = publish(GROWN SWEEP);
    assert_int_equal(warmup_phase(&pool->warmups.at[0]), WARMUP_DELETING);
    assert_true(warmups_cover(&pool->warmups, first));
    assert_null(generation_build_if_due(topology));
    end_sweep(pool, false);
    assert_int_equal(warmup_phase(&pool->warmups.at[0]), WARMUP_OVER);
    assert_false(warmups_cover(&pool->warmups, first));
}

TEST(the_sweep_of_one_resize_does_not_end_the_same_resize_done_again)
{
    publish(POOL SWEEP WARMUP);
    micros first = warmups_unswept_resize(&publish(GROWN SWEEP WARMUP)->warmups);
    while (clock_now() == first)
        continue;
    publish(POOL SWEEP WARMUP);
    const struct pool *pool = publish(GROWN SWEEP WARMUP);
    pool->state->sweep.completed = pool->state->sweep.ended = first;
    assert_true(pool_needs_sweep(pool));
    for (size_t i = 0; i < pool->warmups.count; i++)
        assert_int_equal(warmup_phase(&pool->warmups.at[i]), WARMUP_MOVING);
}

TEST(going_back_and_forth_keeps_one_warm_up_for_each_layout)
{
    publish(POOL SWEEP);
    for (int i = 0; i < WARMUPS_MAX; i++) {
        publish(GROWN SWEEP);
        assert_int_equal(publish(POOL SWEEP)->warmups.count, 2);
    }
}

/* How many keys of that size the pace allows in that time, if it is asked at every tick. */
static unsigned keys_allowed(unsigned rate, size_t bytes, micros time, micros tick)
{
    struct pace pace = { 0 };
    unsigned keys = 0;
    for (micros now = 1; now <= 1 + time; now += tick) {
        for (pace_update(&pace, rate, now); pace_allows(&pace); keys++)
            pace_take(&pace, bytes);
    }
    return keys;
}

TEST(the_pace_keeps_the_rate_and_saves_up_little)
{
    assert_in_range(keys_allowed(1, 0, 10 * SECOND, 10 * MILLISECOND), 10, 11);
    assert_in_range(keys_allowed(20000, 100, 10 * SECOND, 13 * MILLISECOND), 199700, 200001);
    assert_in_range(keys_allowed(20000, 400 * KB, 10 * SECOND, 10 * MILLISECOND), 2000, 2001);
    assert_in_range(keys_allowed(20000, 0, MINUTE, MINUTE), 1000, 1002);
}

/* How many listings there are, if they find that much. Those past the end find as much as the last. */
#define LISTINGS(...)                                                                                        \
    count_listings((const uint64_t[]){ __VA_ARGS__ }, COUNT_OF(((const uint64_t[]){ __VA_ARGS__ })))

static unsigned count_listings(const uint64_t *found, size_t count)
{
    struct repeats repeats = { 0 };
    while (repeats_need_another(&repeats, found[MIN(repeats.listings, count - 1)]))
        continue;
    return repeats.listings;
}

TEST(listings_are_repeated_while_that_helps)
{
    assert_int_equal(LISTINGS(0), 2);
    assert_int_equal(LISTINGS(1000, 0), 2);
    assert_int_equal(LISTINGS(1000, 10, 0), 4);
    assert_int_equal(LISTINGS(9000, 2000, 500, 100, 20, 5, 0, 1, 0), 10);
    assert_int_equal(LISTINGS(1000, 300), LISTINGS_WITHOUT_GAIN_MOST);
    assert_int_equal(LISTINGS(20, 19, 18, 17, 16, 15, 14, 13, 12, 11, 10, 9, 8, 7, 6, 5, 4), LISTINGS_MOST);
}

TEST(records_have_a_version_between_two_colons)
{
    assert_true(key_is_record(SLICE(RECORD_ID_KEY)) && key_is_record(SLICE("chashd:20:")));
    assert_false(key_is_record(SLICE("chashd:1")) || key_is_record(SLICE("chashd::id")) ||
                 key_is_record(SLICE("chashd:1x:id")) || key_is_record(SLICE("Chashd:1:id")));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        TOPOLOGY_TEST(a_complete_sweep_ends_a_warm_up_early_and_another_does_not),
        TOPOLOGY_TEST(without_a_warm_up_writes_delete_until_the_sweep_ends),
        TOPOLOGY_TEST(the_sweep_of_one_resize_does_not_end_the_same_resize_done_again),
        TOPOLOGY_TEST(going_back_and_forth_keeps_one_warm_up_for_each_layout),
        cmocka_unit_test(the_pace_keeps_the_rate_and_saves_up_little),
        cmocka_unit_test(listings_are_repeated_while_that_helps),
        cmocka_unit_test(records_have_a_version_between_two_colons),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
