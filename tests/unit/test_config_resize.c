/* A pool's `resize` and `coordinate`: what they hold, and what they cannot be combined with. */
#include "base/text.h"
#include "base/utc.h"
#include "config/limits.h"
#include "support/configs.h"

/* These are lines 4 and 5, and `from` follows on line 6. */
#define AT "    resize:\n      at: 2026-03-01T10:00:00Z\n"
#define FROM(settings) AT "      from: {" settings "}\n"

static struct text file_with_time(const char *at)
{
    struct text yaml = { 0 };
    text_printf(&yaml, POOL "    resize:\n      at: %s\n      from: {backends: [127.0.0.1]}\n", at);
    return yaml;
}

static void assert_time(const char *at, const char *expected)
{
    struct text yaml = file_with_time(at);
    struct config *config = must_load(yaml.data);
    assert_string_equal(utc_spell(config->pools[0].resize->at).text, expected);
    config_release(config);
    text_free(&yaml);
}

static void assert_times_refused(const char *const *times, size_t count, const char *part)
{
    for (size_t i = 0; i < count; i++) {
        struct text yaml = file_with_time(times[i]);
        assert_refused(text_slice(&yaml), 5, part);
        text_free(&yaml);
    }
}

static void a_time_is_read_in_each_usual_spelling(void **state)
{
    (void)state;
    static const char *const SAME[] = {
        "2026-03-01T10:00:00Z",     "2026-03-01t10:00:00z",        "2026-03-01 10:00:00 UTC",
        "2026-03-01 10:00 utc",     "2026-03-01T10:00Z",           "' 2026-03-01  10:00:00 GMT '",
        "2026-03-01T10:00:00.000Z", "2026-03-01 10:00:00+00:00",   "2026-03-01T15:30:00+05:30",
        "2026-03-01T15:30:00+0530", "2026-3-1 5:00:00 -5",         "2026-02-28T23:00-11",
        "2026-03-01T09:59:59.001Z", "2026-03-01T09:59:59,5-00:00", "!!timestamp 2026-03-01T10:00:00Z",
    };
    for (size_t i = 0; i < COUNT_OF(SAME); i++)
        assert_time(SAME[i], "2026-03-01T10:00:00Z");
    assert_time("2028-02-29T00:00:00Z", "2028-02-29T00:00:00Z");
}

static void a_time_that_is_unclear_or_impossible_is_refused(void **state)
{
    (void)state;
    static const char *const ZONELESS[] = { "2026-03-01T10:00:00", "2026-03-01 10:00",
                                            "2026-03-01 10:00:00.5" };
    static const char *const IMPOSSIBLE[] = {
        "2026-02-29T10:00Z", "2026-04-31T10:00Z", "2026-13-01T10:00Z", "2026-00-01T10:00Z",
        "2026-03-00T10:00Z", "2026-03-01T24:00Z", "2026-03-01T10:60Z", "2026-03-01T10:00:60Z",
    };
    static const char *const MALFORMED[] = {
        "",
        "now",
        "10m",
        "1772359200",
        "2026-03-01",
        "26-03-01T10:00Z",
        "01/03/2026 10:00Z",
        "[2026]",
        "2026-03-01T10Z",
        "2026-03-01 10:00 CET",
        "2026-03-01 10:00 UTC+2",
        "2026-03-01 10:00 PM",
        "2026-03-01T10:00+24",
        "2026-03-01T10:00+02:60",
        "2026-03-01T10:00+530",
        "2026-03-01T10:00:00.Z",
    };
    static const char *const EARLY[] = { "1970-01-01T00:00Z", "0001-01-01T00:00:00Z" };
    assert_times_refused(ZONELESS, COUNT_OF(ZONELESS), "add Z for UTC, or an offset");
    assert_times_refused(IMPOSSIBLE, COUNT_OF(IMPOSSIBLE), "a date and a time that exist");
    assert_times_refused(MALFORMED, COUNT_OF(MALFORMED), "such as 2026-03-01T10:00:00Z");
    assert_times_refused(EARLY, COUNT_OF(EARLY), "1970");
}

static void a_resize_that_is_off_or_empty_is_none(void **state)
{
    (void)state;
    static const char *const FILES[] = { POOL, POOL "    resize: off\n", POOL "    resize:\n",
                                         POOL "    resize: {}\n", POOL "    resize: ''\n" };
    for (size_t i = 0; i < COUNT_OF(FILES); i++) {
        struct config *config = must_load(FILES[i]);
        assert_null(config->pools[0].resize);
        config_release(config);
    }
}

#define OPTIONS                                                                                              \
    "    hash: md5\n    hash_tag: '{}'\n    points: 9\n    point_name: '{i}/{name}'\n    copies: 2\n"

static void from_takes_what_it_leaves_out_from_the_pool(void **state)
{
    (void)state;
    struct config *config = must_load(POOL FROM("placement: ring, points: 7") OPTIONS);
    const struct resize_config *resize = config->pools[0].resize;
    assert_int_equal(resize->placement.points, 7);
    assert_int_equal(config->pools[0].placement.points, 9);
    assert_string_equal(resize->placement.hash->name, "md5");
    assert_string_equal(resize->placement.hash_tag, "{}");
    assert_string_equal(resize->placement.point_name, "{i}/{name}");
    assert_int_equal(resize->copies, 2);
    assert_int_equal(resize->members.count, 2);
    assert_string_equal(resize->members.addresses[1].text, "127.0.0.2:11211");
    config_release(config);
}

static void another_placement_starts_from_its_own_defaults(void **state)
{
    (void)state;
    struct config *config = must_load(POOL OPTIONS FROM("placement: ketama"));
    const struct resize_config *resize = config->pools[0].resize;
    assert_int_equal(resize->placement.kind, PLACEMENT_KETAMA);
    assert_null(resize->placement.hash);
    assert_null(resize->placement.hash_tag);
    assert_null(resize->placement.point_name);
    assert_int_equal(resize->placement.points, 0);
    assert_int_equal(resize->copies, 2);
    config_release(config);
}

static void from_lists_backends_as_the_pool_does(void **state)
{
    (void)state;
    struct config *config = must_load(POOL FROM("backends: [{address: '127.0.0.3:7', name: c, weight: 2}]"));
    const struct member_list *members = &config->pools[0].resize->members;
    assert_int_equal(members->count, 1);
    assert_string_equal(members->at[0].name, "c");
    assert_true(members->at[0].weight == 2);
    assert_int_equal(members->addresses[0].port, 7);
    assert_int_equal(config->members[0].count, 2);
    config_release(config);
}

static void mistakes_in_the_block_are_refused_at_their_lines(void **state)
{
    (void)state;
    static const struct bad_config CASES[] = {
        { POOL "    resize: true\n", 4, "expected a mapping with keys such as \"at:\"" },
        { POOL AT, 4, "the key \"from\" is missing" },
        { POOL "    resize: {from: {copies: 2}}\n", 4, "the key \"at\" is missing" },
        { POOL AT "      backends: [a]\n", 6, "under \"from:\"" },
        { POOL AT "      from: [a]\n", 6, "keys such as \"backends:\"" },
        { POOL FROM("timeout: 1s"), 6, "pools.main.resize.from.timeout: unknown key" },
        { POOL FROM("backends: []"), 6, "at least one backend" },
        { POOL FROM("copies: 17"), 6, "from 1 to 16, or all" },
        { POOL FROM("placement: modulo, points: 5"), 6, "from.points: placement modulo does not use points" },
        { POOL AT "      from:\n        backends:\n        - a\n        - a\n", 9,
          "resize.from.backends: duplicate backend name \"a:11211\"; the first is on line 8" },
        { POOL AT "      from:\n        backends:\n        - address: a\n          slots: 1\n", 9,
          "does not use slots" },
        { POOL FROM("backends: ['" CONFIG_DEFAULT_LISTEN "']"), 6, "the pool itself listens" },
    };
    assert_each_refused(CASES, COUNT_OF(CASES));
}

#define COORDINATE "    coordinate: true\n"
#define SPARE "    listen: 127.0.0.1:1\n    failover: spare\n  spare:\n    backends: [c, d]\n"

static void a_resize_is_refused_where_it_cannot_be_safe(void **state)
{
    (void)state;
    static const struct bad_config CASES[] = {
        { POOL FROM("placement: ring") "    placement: random\n", 4,
          "resize: cannot be combined with placement" },
        { POOL FROM("placement: random"), 6, "from.placement: a resize cannot start from random" },
        { POOL SPARE FROM("backends: [c]"), 5, "pool \"spare\" cannot stand in because it has a resize" },
        { POOL FROM("copies: 3"), 6, "from.copies: 3 copies need as many backends, and from has 2" },
        { POOL FROM("backends: [a]") "    copies: 2\n", 6, "give from its own \"copies:\"" },
        { POOL FROM("copies: 2") "    failover: next\n", 6, "cannot be combined with the pool's failover" },
        { POOL FROM("copies: 2, backends: [a, {address: a, name: b}]"), 6, "copies could share one server" },
        { POOL FROM("backends: [/a]") "    backend_tls: true\n", 7, "the socket /a has no host name" },
        { POOL FROM("backends: [a]") "    sweep: true\n  b: {backends: [a]}\n", 7,
          "pool \"b\" also uses a:11211" },
        { POOL FROM("backends: [a]") "  b: {backends: [a], sweep: true}\n", 7,
          "pool \"main\" also uses a:11211" },
        { "pools:\n  main:\n    backends: [{address: a, weight: 2}]\n" FROM("placement: groupcache"), 3,
          "does not use weight; resize.from lists no backends" },
    };
    assert_each_refused(CASES, COUNT_OF(CASES));
}

static void the_backends_of_from_count_towards_the_limit(void **state)
{
    (void)state;
    struct text yaml = { 0 };
    text_add(&yaml, SLICE(POOL AT "      from: {placement: modulo, backends: [h0"));
    for (unsigned i = 1; i < CONFIG_BACKENDS_MAX - 1; i++)
        text_printf(&yaml, ", h%u", i);
    text_add(&yaml, SLICE("]}\n"));
    assert_refused(text_slice(&yaml), 6, "passes the limit of 50000 backends");
    text_free(&yaml);
}

#define NAMED "pools:\n  main:\n    backends: [{address: a, name: one}, b]\n"

static void coordinate_is_refused_where_hints_cannot_work(void **state)
{
    (void)state;
    static const struct bad_config CASES[] = {
        { POOL COORDINATE "    placement: random\n", 4, "coordinate: cannot be combined with placement" },
        { "pools:\n  main:\n    backends: [a]\n" COORDINATE, 4, "two addresses or more" },
        { "pools:\n  main:\n    backends: [a, {address: A, name: b}]\n" COORDINATE, 4,
          "two addresses or more" },
        { POOL FROM("backends: [a]") COORDINATE, 6, "from.backends: coordinate needs backends at two" },
        { POOL COORDINATE SPARE, 6, "pool \"spare\" needs \"coordinate: true\" too" },
        { NAMED FROM("backends: [{address: c, name: one}, b]") COORDINATE, 3,
          "\"one\" is at a:11211 here and at c:11211" },
        { NAMED FROM("backends: [a, b]") COORDINATE, 3, "a:11211 is named \"one\" here and \"a:11211\"" },
        { NAMED FROM("backends: [{address: a, name: one}, {address: a, name: two}, b]") COORDINATE, 6,
          "a:11211 is named \"two\" here and \"one\"" },
    };
    assert_each_refused(CASES, COUNT_OF(CASES));
}

static void safe_combinations_load_without_a_warning(void **state)
{
    (void)state;
    static const char *const FILES[] = {
        POOL COORDINATE SPARE COORDINATE,
        POOL SPARE COORDINATE,
        POOL FROM("backends: [127.0.0.1, a]") COORDINATE "    sweep: true\n" SPARE COORDINATE,
        POOL FROM("copies: 1") COORDINATE "    copies: 2\n    sweep: true\n",
        NAMED FROM("backends: [{address: A, name: one}, c]") COORDINATE,
        NAMED FROM("backends: [{address: c, name: one}, b]"),
        NAMED FROM("backends: [a, b]"),
        POOL "    placement: ketama\n" FROM(
            "backends: [{address: 127.0.0.1, name: '127.0.0.1:11211'}, 127.0.0.2]"),
    };
    for (size_t i = 0; i < COUNT_OF(FILES); i++) {
        struct config *config = must_load(FILES[i]);
        assert_int_equal(config->warning_count, 0);
        config_release(config);
    }
}

static void a_doubtful_resize_gets_one_warning(void **state)
{
    (void)state;
    static const struct bad_config CASES[] = {
        { POOL FROM(""), 4, "resize: has no effect" },
        { POOL FROM("points: 4096, hash_tag: '', backends: [{address: 127.0.0.1, weight: 1}, 127.0.0.2]"), 4,
          "resize: has no effect" },
        { POOL FROM("backends: ['localhost:22122']"), 6, "this pool's own listener" },
        { "pools:\n  main:\n    backends: [127.1]\n" FROM("points: 5"), 3, "127.0.0.1" },
    };
    assert_each_warns(CASES, COUNT_OF(CASES));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_time_is_read_in_each_usual_spelling),
        cmocka_unit_test(a_time_that_is_unclear_or_impossible_is_refused),
        cmocka_unit_test(a_resize_that_is_off_or_empty_is_none),
        cmocka_unit_test(from_takes_what_it_leaves_out_from_the_pool),
        cmocka_unit_test(another_placement_starts_from_its_own_defaults),
        cmocka_unit_test(from_lists_backends_as_the_pool_does),
        cmocka_unit_test(mistakes_in_the_block_are_refused_at_their_lines),
        cmocka_unit_test(a_resize_is_refused_where_it_cannot_be_safe),
        cmocka_unit_test(the_backends_of_from_count_towards_the_limit),
        cmocka_unit_test(coordinate_is_refused_where_hints_cannot_work),
        cmocka_unit_test(safe_combinations_load_without_a_warning),
        cmocka_unit_test(a_doubtful_resize_gets_one_warning),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
