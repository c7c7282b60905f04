/* How answers from DNS become a pool's members. A set is written as its members' letters, such as "abc". */
#include <stdlib.h>

#include "config/limits.h"
#include "monitor/discovery/planner.h"
#include "support/configs.h"

#define DISCOVERING "pools:\n  main:\n    discover: {srv: _mc._tcp.test}\n    warmup: 10m\n"

/* With the default interval, a resize is moving from this long after the second of its change. */
enum { START = 1800000000, WAIT = 31, LENGTH = 660, FORGET = 300 };

static struct config *config;
static struct planner planner;

static struct member_set *set_of(const char *letters)
{
    struct address addresses[26];
    struct error error;
    size_t count = strlen(letters);
    for (size_t i = 0; i < count; i++)
        assert_true(address_parse((char[]){ letters[i], '\0' }, 1, &addresses[i], &error));
    return member_set_new(addresses, count);
}

struct letters {
    char text[27];
};

static struct letters letters_of(const struct member_set *set)
{
    struct letters letters = { "" };
    for (size_t i = 0; set && i < set->list.count; i++)
        letters.text[i] = set->list.at[i].name[0];
    return letters;
}

static micros at(time_t second)
{
    return (START + second) * SECOND;
}

static void answer_to(struct planner *one, const char *letters, time_t second)
{
    struct member_set *set = set_of(letters);
    planner_expire(one, at(second));
    planner_take_answer(one, set, at(second));
    member_set_release(set);
    if (!one->membership.schedule.to)
        planner_start(one, at(second));
    planner_decide(one, at(second));
}

static void answer(const char *letters, time_t second)
{
    answer_to(&planner, letters, second);
}

static void follow(const char *from, const char *to, time_t decided, time_t second)
{
    struct schedule schedule = { set_of(from), set_of(to),
                                 resize_times_from(config->pools, START + decided + WAIT),
                                 .rank = START + decided + 1 };
    planner_follow(&planner, &schedule, at(second));
    schedule_destroy(&schedule);
}

/* `moving` is left out if there is no resize. */
static void assert_schedule(const char *from, const char *to, time_t moving)
{
    const struct schedule *schedule = &planner.membership.schedule;
    assert_string_equal(letters_of(schedule->from).text, from);
    assert_string_equal(letters_of(schedule->to).text, to);
    if (schedule->from)
        assert_int_equal(schedule->times.moving - START, moving);
}

static bool has_alternate(const struct planner *one, const char *letters)
{
    for (size_t i = 0; i < one->membership.alternate_count; i++) {
        if (strcmp(letters_of(one->membership.alternates[i]).text, letters) == 0)
            return true;
    }
    return false;
}

static void begin(const char *yaml)
{
    config = must_load(yaml);
    planner_init(&planner, config->pools);
    answer("abc", 0);
}

static int tear_down(void **state)
{
    planner_destroy(&planner);
    config_release(config);
    return 0;
}

static void the_same_answer_changes_nothing(void **state)
{
    begin(DISCOVERING);
    uint64_t version = planner.membership.version;
    answer("cab", 5000);
    assert_schedule("", "abc", 0);
    assert_int_equal(planner.membership.version, version);
    assert_int_equal(planner.membership.alternate_count, 0);
}

static void a_change_starts_the_wait_again_until_the_resize_begins(void **state)
{
    begin(DISCOVERING);
    answer("abcd", 10);
    answer("abcd", 15);
    assert_schedule("abc", "abcd", 10 + WAIT);
    answer("abcde", 40);
    assert_schedule("abc", "abcde", 40 + WAIT);
    assert_true(has_alternate(&planner, "abcd"));
    answer("abcdef", 40 + WAIT);
    answer("abcdef", 40 + WAIT + LENGTH - 1);
    assert_schedule("abc", "abcde", 40 + WAIT);
    assert_true(has_alternate(&planner, "abcdef"));
    answer("abcdef", 40 + WAIT + LENGTH);
    assert_schedule("abcde", "abcdef", 40 + 2 * WAIT + LENGTH);
}

static void an_absence_counts_from_the_last_time_that_the_member_went(void **state)
{
    begin(DISCOVERING);
    answer("ab", 10);
    answer("abc", 10 + FORGET - 1);
    answer("ab", 400);
    answer("ab", 400 + FORGET - 1);
    assert_schedule("", "abc", 0);
    assert_true(has_alternate(&planner, "ab"));
    answer("ab", 400 + FORGET);
    assert_schedule("abc", "ab", 400 + FORGET + WAIT);
    answer("abc", 400 + FORGET + 5);
    assert_schedule("", "abc", 0);
}

static void an_absence_does_not_put_a_resize_off_until_the_member_is_forgotten(void **state)
{
    begin(DISCOVERING);
    answer("bc", 0);
    answer("bcd", FORGET - 10);
    answer("cd", FORGET - 5);
    assert_schedule("abc", "abcd", FORGET - 10 + WAIT);
    answer("cd", FORGET);
    assert_schedule("abc", "bcd", FORGET + WAIT);
}

static void absent_members_that_pass_the_limit_are_forgotten_early(void **state)
{
    begin(DISCOVERING);
    struct address *addresses = calloc(DISCOVERED_MAX, sizeof *addresses);
    struct error error;
    assert_non_null(addresses);
    for (unsigned i = 0; i < DISCOVERED_MAX; i++)
        assert_true(address_parse("z", (uint16_t)(i + 1), &addresses[i], &error));
    struct member_set *many = member_set_new(addresses, DISCOVERED_MAX);
    free(addresses);
    planner_take_answer(&planner, many, at(1));
    planner_decide(&planner, at(1));
    assert_ptr_equal(planner.membership.schedule.to, many);
    member_set_release(many);
}

static void the_briefest_alternate_makes_room_and_the_rest_expire(void **state)
{
    begin(DISCOVERING "    coordinate: true\n");
    answer("abcd", 10);
    answer("abce", 35);
    answer("abcf", 37);
    answer("abcg", 47);
    answer("abch", 57);
    answer("abci", 67);
    assert_int_equal(planner.membership.alternate_count, 4);
    assert_true(has_alternate(&planner, "abcd") && !has_alternate(&planner, "abce"));
    answer("abci", 35 + 90);
    assert_true(!has_alternate(&planner, "abcd") && has_alternate(&planner, "abch"));
    answer("abci", 67 + 90);
    assert_int_equal(planner.membership.alternate_count, 0);
}

static void with_notices_a_second_change_waits_for_a_later_second(void **state)
{
    begin(DISCOVERING "    coordinate: true\n");
    answer("abcd", 10);
    answer("abcde", 10);
    assert_schedule("abc", "abcd", 10 + WAIT);
    assert_true(has_alternate(&planner, "abcde"));
    answer("abcde", 11);
    assert_schedule("abc", "abcde", 11 + WAIT);
}

static void an_old_answer_does_not_replace_the_resize_of_another_proxy(void **state)
{
    begin(DISCOVERING "    coordinate: true\n");
    follow("abc", "abcd", 10, 11);
    answer("abc", 15);
    answer("abcd", 20);
    assert_schedule("abc", "abcd", 10 + WAIT);
    answer("abc", 25);
    assert_schedule("", "abc", 0);
}

static void a_resize_that_has_begun_yields_only_to_one_from_after_its_end(void **state)
{
    begin(DISCOVERING "    coordinate: true\n");
    answer("abcd", 10);
    follow("abc", "abcde", 10 + WAIT - 1, 10 + WAIT);
    assert_schedule("abc", "abcd", 10 + WAIT);
    follow("abcd", "abcde", 10 + WAIT + LENGTH, 10 + WAIT + LENGTH);
    assert_schedule("abcd", "abcde", 10 + 2 * WAIT + LENGTH);
}

/* Whether a write through it reaches, or deletes at, the owners among those members. */
static bool covers(const struct planner *one, const struct member_set *set, time_t second)
{
    const struct schedule *schedule = &one->membership.schedule;
    bool has_both = schedule_phase(schedule, START + second) != RESIZE_DONE;
    return member_set_equals(set, schedule->to) || (has_both && member_set_equals(set, schedule->from)) ||
           has_alternate(one, letters_of(set).text);
}

static void assert_covers_reads(const struct planner *writer, const struct planner *reader, time_t second)
{
    const struct schedule *schedule = &reader->membership.schedule;
    enum resize_phase phase = schedule_phase(schedule, START + second);
    assert_true(phase == RESIZE_WAITING || covers(writer, schedule->to, second));
    assert_true((phase != RESIZE_WAITING && phase != RESIZE_MOVING) ||
                covers(writer, schedule->from, second));
}

/* A fleet grows three times at random moments, and each proxy hears of that up to two intervals late. */
static void grow_without_notices(unsigned seed)
{
    static const char *const ANSWERS[] = { "abc", "abcd", "abcde", "abcdef" };
    struct planner proxies[3];
    time_t heard[COUNT_OF(proxies)][COUNT_OF(ANSWERS)] = { 0 }, changed = 0;
    for (size_t change = 1; change < COUNT_OF(ANSWERS); change++) {
        changed += 11 + rand_r(&seed) % (rand_r(&seed) % 2 ? WAIT : 2 * LENGTH);
        for (size_t i = 0; i < COUNT_OF(proxies); i++)
            heard[i][change] = changed + rand_r(&seed) % 10;
    }
    for (size_t i = 0; i < COUNT_OF(proxies); i++)
        planner_init(&proxies[i], config->pools);
    for (time_t second = 0; second < changed + (time_t)3 * (WAIT + LENGTH); second += 2) {
        for (size_t i = 0; i < COUNT_OF(proxies); i++) {
            size_t latest = COUNT_OF(ANSWERS) - 1;
            while (heard[i][latest] > second)
                latest--;
            answer_to(&proxies[i], ANSWERS[latest], second);
        }
        for (size_t i = 0; i < COUNT_OF(proxies) * COUNT_OF(proxies); i++)
            assert_covers_reads(&proxies[i / COUNT_OF(proxies)], &proxies[i % COUNT_OF(proxies)], second);
    }
    for (size_t i = 0; i < COUNT_OF(proxies); i++) {
        assert_string_equal(letters_of(proxies[i].membership.schedule.to).text, "abcdef");
        planner_destroy(&proxies[i]);
    }
}

static void each_proxy_deletes_wherever_another_reads(void **state)
{
    begin(DISCOVERING);
    for (unsigned seed = 0; seed < 60; seed++)
        grow_without_notices(seed);
}

#define PLANNER_TEST(name) cmocka_unit_test_teardown(name, tear_down)

int main(void)
{
    const struct CMUnitTest tests[] = {
        PLANNER_TEST(the_same_answer_changes_nothing),
        PLANNER_TEST(a_change_starts_the_wait_again_until_the_resize_begins),
        PLANNER_TEST(an_absence_counts_from_the_last_time_that_the_member_went),
        PLANNER_TEST(an_absence_does_not_put_a_resize_off_until_the_member_is_forgotten),
        PLANNER_TEST(absent_members_that_pass_the_limit_are_forgotten_early),
        PLANNER_TEST(the_briefest_alternate_makes_room_and_the_rest_expire),
        PLANNER_TEST(with_notices_a_second_change_waits_for_a_later_second),
        PLANNER_TEST(an_old_answer_does_not_replace_the_resize_of_another_proxy),
        PLANNER_TEST(a_resize_that_has_begun_yields_only_to_one_from_after_its_end),
        PLANNER_TEST(each_proxy_deletes_wherever_another_reads),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
