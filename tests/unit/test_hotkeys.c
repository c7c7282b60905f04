/* The sketch of hot keys, on a clock that the tests set. */
#include <pthread.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stdio.h>

#include <cmocka.h>

#include "stats/hotkeys.h"

static const micros START = HOUR;

struct listing {
    struct hot_key keys[HOT_KEYS_LISTED];
    size_t count;
};

/* Returns whether the key was sampled. */
static bool use(struct hot_sampler *sampler, struct slice key, micros now)
{
    bool is_due = hot_sampler_is_due(sampler);
    if (is_due)
        hot_sampler_add(sampler, key, now);
    return is_due;
}

static bool use_numbered(struct hot_sampler *sampler, const char *prefix, long number, micros now)
{
    char key[64];
    snprintf(key, sizeof key, "%s%ld", prefix, number);
    return use(sampler, slice_of(key), now);
}

static struct listing list(const struct hot_sampler *samplers, size_t count, micros now)
{
    struct listing listing;
    assert_true(hot_keys_list(samplers, count, now, listing.keys, &listing.count));
    return listing;
}

static void assert_ranked(const struct listing *listing, size_t rank, struct slice key)
{
    assert_true(rank < listing->count);
    assert_int_equal(listing->keys[rank].size, key.size);
    assert_memory_equal(listing->keys[rank].bytes, key.data, key.size);
}

/* A tenth of the lookups, as `run` in a row out of every ten times as many. The time seeds the gaps. */
static void check_tenth_is_listed(long run, long phase, micros now)
{
    struct hot_sampler sampler = { 0 };
    for (long i = 0; i < 20000; i++) {
        if (i / run % 10 == phase)
            use(&sampler, SLICE("hot"), now);
        else
            use_numbered(&sampler, "cold", i, now);
    }
    struct listing listing = list(&sampler, 1, now);
    assert_int_equal(listing.count, 1);
    assert_ranked(&listing, 0, SLICE("hot"));
    assert_in_range(listing.keys[0].per_second, 1200, 2800);
    hot_sampler_destroy(&sampler);
}

static void lists_a_tenth_of_the_traffic_whatever_its_rhythm(void **state)
{
    static const long RUNS[] = { 1, 2, 8, 100, 2000 };
    for (size_t i = 0; i < COUNT_OF(RUNS); i++) {
        for (long phase = 0; phase < 10; phase++)
            check_tenth_is_listed(RUNS[i], phase, START + phase);
    }
}

static void is_fair_to_keys_in_a_cycle_that_divides_the_gap(void **state)
{
    struct hot_sampler sampler = { 0 };
    for (long i = 0; i < 3200000; i++)
        use_numbered(&sampler, "key", i % 16, START);
    struct listing listing = list(&sampler, 1, START);
    assert_int_equal(listing.count, 16);
    for (size_t i = 0; i < listing.count; i++)
        assert_in_range(listing.keys[i].per_second, 160000, 240000);
    hot_sampler_destroy(&sampler);
}

static void samples_little_of_heavy_traffic(void **state)
{
    struct hot_sampler sampler = { 0 };
    long samples = 0;
    for (long i = 0; i < 5000000; i++)
        samples += use(&sampler, SLICE("key"), START + i);
    assert_in_range(samples, 5000000 / 600, 5000000 / 300);
    hot_sampler_destroy(&sampler);
}

static void gives_rates_and_forgets_after_a_minute(void **state)
{
    struct hot_sampler sampler = { 0 };
    micros now = START;
    for (; now < START + 3 * MINUTE; now += 100 * MILLISECOND)
        use(&sampler, now < START + MINUTE ? SLICE("early") : SLICE("late"), now);
    struct listing listing = list(&sampler, 1, now);
    assert_int_equal(listing.count, 1);
    assert_ranked(&listing, 0, SLICE("late"));
    assert_int_equal(listing.keys[0].per_second, 10);
    assert_int_equal(list(&sampler, 1, now + 25 * SECOND).keys[0].per_second, 6);
    assert_int_equal(list(&sampler, 1, now + MINUTE).count, 0);

    for (int i = 0; i < 50; i++)
        use(&sampler, SLICE("late"), now + HOUR);
    assert_int_equal(list(&sampler, 1, now + HOUR).keys[0].per_second, 50);
    hot_sampler_destroy(&sampler);
}

static void finds_a_new_hot_key_in_a_full_sketch(void **state)
{
    struct hot_sampler sampler = { 0 };
    for (long i = 0; i < 500000; i++)
        use_numbered(&sampler, "warm", i % 500, START + i * 100);
    for (long i = 0; i < 100000; i++)
        use_numbered(&sampler, i % 10 ? "warm" : "hot", i % 10 ? i % 500 : 0, START + 50 * SECOND);
    struct listing listing = list(&sampler, 1, START + 50 * SECOND);
    assert_int_equal(listing.count, HOT_KEYS_LISTED);
    assert_ranked(&listing, 0, SLICE("hot0"));
    hot_sampler_destroy(&sampler);
}

static void merges_threads_and_keeps_keys_whole(void **state)
{
    char bytes[KEY_MAX] = "a\0 \r\n";
    bytes[KEY_MAX - 1] = 'z';
    const struct slice longest = { bytes, sizeof bytes };
    struct hot_sampler samplers[3] = { 0 };
    for (int i = 0; i < 30; i++) {
        use(&samplers[1 + i % 2], longest, 0);
        if (i < 20)
            use(&samplers[1], SLICE("local"), 0);
    }
    struct listing listing = list(samplers, COUNT_OF(samplers), 0);
    assert_ranked(&listing, 0, longest);
    assert_int_equal(listing.keys[0].per_second, 30);
    assert_ranked(&listing, 1, SLICE("local"));
    for (size_t i = 0; i < COUNT_OF(samplers); i++)
        hot_sampler_destroy(&samplers[i]);
}

static atomic_bool is_churning;

/* Each key is one byte over and over, so a mix of two shows. */
static void *churn(void *sampler)
{
    char key[KEY_MAX];
    for (long i = 0; i < 1000000; i++) {
        struct slice next = { memset(key, (int)(i / 2 % 251), sizeof key), 200 + (size_t)(i / 2 % 47) };
        hot_sampler_add(sampler, next, START);
    }
    is_churning = false;
    return NULL;
}

static void never_lists_a_key_that_is_half_replaced(void **state)
{
    struct hot_sampler sampler = { 0 };
    pthread_t thread;
    is_churning = true;
    assert_int_equal(pthread_create(&thread, NULL, churn, &sampler), 0);
    while (is_churning) {
        struct listing listing = list(&sampler, 1, START);
        for (const struct hot_key *key = listing.keys; key < listing.keys + listing.count; key++)
            assert_memory_equal(key->bytes, key->bytes + 1, key->size - 1);
    }
    pthread_join(thread, NULL);
    hot_sampler_destroy(&sampler);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(lists_a_tenth_of_the_traffic_whatever_its_rhythm),
        cmocka_unit_test(is_fair_to_keys_in_a_cycle_that_divides_the_gap),
        cmocka_unit_test(samples_little_of_heavy_traffic),
        cmocka_unit_test(gives_rates_and_forgets_after_a_minute),
        cmocka_unit_test(finds_a_new_hot_key_in_a_full_sketch),
        cmocka_unit_test(merges_threads_and_keeps_keys_whole),
        cmocka_unit_test(never_lists_a_key_that_is_half_replaced),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
