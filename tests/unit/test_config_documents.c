/* Files as people write and save them, and files past the limits. */
#include "base/text.h"
#include "config/limits.h"
#include "support/configs.h"

#define PLAIN                                                                                                \
    "pools:\n"                                                                                               \
    "  main:\n"                                                                                              \
    "    timeout: 2s\n"                                                                                      \
    "    allow_flush: false\n"                                                                               \
    "    placement: ketama\n"                                                                                \
    "    backends:\n"                                                                                        \
    "      - a:11211\n"                                                                                      \
    "      - address: b:1\n"                                                                                 \
    "        weight: 2\n"

#define BACKENDS "backends: [a, {address: 'b:1', weight: 2}]"

static void assert_like_plain(struct slice bytes)
{
    struct config *plain = must_load(PLAIN), *other = must_load_bytes(bytes);
    assert_int_equal(other->pool_count, 1);
    assert_int_equal(other->warning_count, 0);
    assert_same_pool(plain, other, 0);
    config_release(plain);
    config_release(other);
}

static void spellings(void **state)
{
    (void)state;
    static const char *const FILES[] = {
        "\xef\xbb\xbf" PLAIN,
        "%YAML 1.1\n---\n" PLAIN "...\n",
        "---\n---\n" PLAIN "---\n",
        PLAIN "\t\n\t# a comment\n    routes: {}\n    warmup: 0\n    failover: off\nmetrics:\n",
        "{\"pools\":{\"main\":{\"timeout\":\"2s\",\"allow_flush\":false,\"placement\":\"ketama\",\n"
        "\t\"backends\":[\"a\",{\"address\":\"b:1\",\"weight\":2.0}]}}}",
        "Pools: {main: {TIMEOUT: 2S, Allow_Flush: NO, Placement: Ketama, " BACKENDS "}}",
        "pools: {main: {' timeout ': ' 2 s ', allow_flush: 'False ', placement: ketama\xc2\xa0,"
        " backends: [' a ', {address: 'b:1 ', weight: ' 2'}]}}",
        "pools: !!map {main: {timeout: !!str 2s, allow_flush: !!bool off, placement: ketama, " BACKENDS "}}",
        "pools:\n\tmain:\n\t\ttimeout:\t2s\n\t\tallow_flush: no\n\t\tplacement: ketama\n\t\tbackends:\n"
        "\t\t\t-\ta\n\t\t\t- address: b:1\n\t\t\t\tweight: 2\n",
        "pools:\n  main:\n    timeout: |\n      2s\n    allow_flush: n\n    ? placement\n    : ketama\n   "
        " " BACKENDS,
    };
    for (size_t i = 0; i < COUNT_OF(FILES); i++)
        assert_like_plain(slice_of(FILES[i]));
}

#define NAMED(name) "pools:\n  é😀:  # \"\\ud83d\n    backends:\n      - address: a\n        name: " name "\n"
#define PAIR "\\ud83d\\ude00"

static void surrogate_pairs_are_escapes_only_between_double_quotes(void **state)
{
    (void)state;
    static const char *const CASES[][2] = {
        { NAMED("\"" PAIR "\""), "😀" },
        { NAMED("\"é\\uD83D\\uDE00" PAIR "\\u00e9\""), "é😀😀é" },
        { NAMED("\"\\ud800\\udc00\\udbff\\udfff\""), "\U00010000\U0010ffff" },
        { NAMED("\"\\\\ud83d\\\\" PAIR "\""), "\\ud83d\\😀" },
        { NAMED("'\"" PAIR "\"'"), "\"" PAIR "\"" },
        { NAMED("a\"" PAIR "\\ud83d"), "a\"" PAIR "\\ud83d" },
        { NAMED("|-\n          \"" PAIR "\""), "\"" PAIR "\"" },
        { "{\"pools\":{\"" PAIR "\":{\"backends\":[{\"name\":\"" PAIR "\",\"address\":\"a\"}]}}}", "😀" },
    };
    for (size_t i = 0; i < COUNT_OF(CASES); i++) {
        struct config *config = must_load(CASES[i][0]);
        assert_string_equal(config->members->at->name, CASES[i][1]);
        config_release(config);
    }
}

static void half_of_a_surrogate_pair_is_named(void **state)
{
    (void)state;
    static const struct bad_config CASES[] = {
        { NAMED("\"\\ud83d\""), 5, "U+D83D is half of a surrogate pair" },
        { NAMED("\"" PAIR "\\ude00\""), 5, "U+DE00 is half" },
        { NAMED("\"\\ude00\\ud83d\""), 5, "U+DE00 is half" },
        { NAMED("\"\\ud83d\\u0041\""), 5, "U+D83D is half" },
        { NAMED("\"" PAIR "\"") "    zzz: 1\n", 6, "unknown key" },
        { "{\"" PAIR "\": @}", 1, "cannot start any token" },
    };
    assert_each_refused(CASES, COUNT_OF(CASES));
}

static void anchors_and_merge_keys(void **state)
{
    (void)state;
    static const char *const FILES[] = {
        "defaults: &d {timeout: 2s, allow_flush: true, placement: ketama}\n"
        "pools: {main: {allow_flush: false, <<: *d, " BACKENDS "}}",
        "x-a: &a {timeout: 2s}\nx-b: &b {timeout: 9s, allow_flush: no}\nx-unused: 1\n"
        "pools: {main: {<<: [*a, *b], placement: ketama, " BACKENDS "}}",
        "x-a: &a {timeout: 2s}\nx-b: &a {<<: *a, allow_flush: yes}\nx-two: &two 2\n"
        "pools: {main: {<<: *a, Allow_flush: no, placement: ketama, backends: [a, {address: 'b:1', weight: "
        "*two}]}}",
    };
    for (size_t i = 0; i < COUNT_OF(FILES); i++)
        assert_like_plain(slice_of(FILES[i]));
}

/* Adds `plain` with each `from` replaced. */
static void add_replacing(struct text *out, const char *plain, char from, const char *to)
{
    for (const char *at = plain; *at; at++)
        text_add(out, *at == from ? slice_of(to) : (struct slice){ at, 1 });
}

static void line_ends(void **state)
{
    (void)state;
    static const char *const ENDS[] = { "\r\n", "\r", " \t\n", "\r\r\n" };
    for (size_t i = 0; i < COUNT_OF(ENDS); i++) {
        struct text file = { 0 };
        add_replacing(&file, PLAIN, '\n', ENDS[i]);
        assert_like_plain(text_slice(&file));
        text_free(&file);
    }
    assert_refused(SLICE("pools:\r\n  main:\r\n    zzz: 1\r\n"), 3, "unknown key");
}

static void no_break_spaces_may_indent(void **state)
{
    (void)state;
    struct config *config = must_load("pools:\n\u00a0main:\n\u00a0\u00a0backends:\n\u00a0\u00a0-\u00a0a\n");
    assert_string_equal(config->pools->name, "main");
    assert_string_equal(config->members->at[0].name, "a:11211");
    config_release(config);
}

static void add_unit(struct text *out, uint32_t unit, unsigned width, bool is_big_endian)
{
    for (unsigned i = 0; i < width; i++) {
        char byte = (char)(unit >> 8 * (is_big_endian ? width - 1 - i : i));
        text_add(out, (struct slice){ &byte, 1 });
    }
}

static void wide_encodings(void **state)
{
    (void)state;
    for (unsigned variant = 0; variant < 8; variant++) {
        unsigned width = variant & 1 ? 4 : 2;
        bool is_big_endian = variant & 2;
        struct text file = { 0 };
        if (variant & 4)
            add_unit(&file, 0xfeff, width, is_big_endian);
        for (const char *at = PLAIN; *at; at++)
            add_unit(&file, (uint8_t)*at, width, is_big_endian);
        assert_like_plain(text_slice(&file));
        text_add(&file, SLICE("\n"));
        assert_refused(text_slice(&file), 10, "save it as UTF-8");
        text_free(&file);
    }
}

static void broken_yaml_has_its_cause_named(void **state)
{
    (void)state;
    static const struct bad_config CASES[] = {
        { POOL "\ttimeout: 1s\n", 4, "indented with a tab" },
        { POOL "# caf\xe9\n", 4, "the byte 0xe9 is not UTF-8" },
        { "```yaml\n" POOL "```\n", 1, "Markdown fence" },
        { "// a comment\n" POOL, 2, "a comment starts with #" },
        { POOL "    timeout:\u00a0"
               "1s\n    copies: 1\n",
          5, "no-break space" },
        { POOL "    point_name: {name}-{i}\n", 4, "text that starts with { needs quotes" },
        { POOL "\x1a", 4, "control character 0x1a" },
        { POOL "\x7f", 4, "control characters" },
        { POOL "    listen: [::1]:5\n", 4, "an address that starts with [ needs quotes" },
        { POOL "    hash_tag: '{}\n\n", 6, "that starts on line 4" },
        { POOL "---\n" POOL, 5, "a second starts here" },
        { POOL "    <<: *missing\n", 4, "needs an anchor &missing" },
        { POOL "x-a: &a [*a]\n", 4, "needs an anchor &a" },
        { POOL "    <<: 5\n", 4, "a mapping or a list of mappings" },
        { POOL "    timeout: !env TIMEOUT\n", 4, "the tag !env has no meaning" },
        { "%TAG ! a\n---\n" POOL, 1, "%TAG directive" },
        { POOL "[a]: 1\n", 4, "expected a key" },
    };
    assert_each_refused(CASES, COUNT_OF(CASES));
}

/* `line` is followed by a number and `end`, `count` times. */
static struct text numbered(const char *start, const char *line, const char *end, unsigned count)
{
    struct text file = { 0 };
    text_add(&file, slice_of(start));
    for (unsigned i = 0; i < count; i++)
        text_printf(&file, "%s%u%s", line, i, end);
    return file;
}

static void assert_past_limit(struct text file, unsigned line, const char *part)
{
    assert_refused(text_slice(&file), line, part);
    text_free(&file);
}

static void ten_thousand_backends_load(void **state)
{
    (void)state;
    struct text file = numbered("pools:\n  main:\n    backends:\n", "      - {weight: 1, address: cache-",
                                ".internal.example:11211}\n", 10000);
    struct config *config = must_load(file.data);
    assert_int_equal(config->members->count, 10000);
    config_release(config);
    text_printf(&file, "      - cache-5000.internal.example\n");
    assert_past_limit(file, 10004, "the first is on line 5004");
}

static void counts_past_their_limits(void **state)
{
    (void)state;
    assert_past_limit(numbered("pools:\n", "  p", ": {backends: [a]}\n", CONFIG_POOLS_MAX + 1), 1,
                      "limit of 1000 pools");
    assert_past_limit(numbered("pools:\n  main:\n    backends:\n", "    - a", "\n", CONFIG_BACKENDS_MAX + 1),
                      3, "limit of 50000 backends");
    assert_past_limit(numbered(POOL "    routes:\n", "      a", ": main\n", CONFIG_ROUTES_MAX + 1), 4,
                      "limit of 10000 routes");
    assert_past_limit(numbered(POOL "    listen:\n", "    - /a", "\n", CONFIG_LISTEN_MAX + 1), 4,
                      "limit of 32 addresses");
    assert_past_limit(numbered("", "[", ",", 500000), 1, "deeper than the limit of 16");
    assert_past_limit(numbered(POOL, "# a comment that fills the file ", "\n", 300000), 0, "limit of 8 MB");
}

static void runaway_aliases(void **state)
{
    (void)state;
    struct text lists = { 0 }, merges = { 0 };
    text_add(&lists, SLICE("x-0: &0 [a]\n"));
    text_add(&merges, SLICE("x-0: &0 {a: b}\n"));
    for (unsigned i = 0; i < 64; i++) {
        text_printf(&lists, "x-%u: &%u [*%u, *%u]\n", i + 1, i + 1, i, i);
        text_printf(&merges, "x-%u: &%u {<<: [*%u, *%u]}\n", i + 1, i + 1, i, i);
    }
    assert_past_limit(lists, 18, "limit of 500000 values");
    assert_past_limit(merges, 17, "limit of 500000 values");

    struct text long_text = numbered("x-0: &0 ", "a", "", 200000);
    text_add(&long_text, SLICE("\nx-1: [*0, *0, *0, *0, *0, *0, *0, *0]\n"));
    assert_past_limit(long_text, 2, "limit of 8 MB");
}

static void warnings_are_capped(void **state)
{
    (void)state;
    struct text file =
        numbered("pools:\n  main:\n    backends:\n", "      - {address: a, name: n", "}\n", 200);
    struct config *config = must_load(file.data);
    assert_int_equal(config->warning_count, CONFIG_WARNINGS_MAX + 1);
    assert_non_null(strstr(config->warnings[CONFIG_WARNINGS_MAX], "further warnings are left out"));
    config_release(config);
    text_free(&file);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(spellings),
        cmocka_unit_test(surrogate_pairs_are_escapes_only_between_double_quotes),
        cmocka_unit_test(half_of_a_surrogate_pair_is_named),
        cmocka_unit_test(anchors_and_merge_keys),
        cmocka_unit_test(line_ends),
        cmocka_unit_test(no_break_spaces_may_indent),
        cmocka_unit_test(wide_encodings),
        cmocka_unit_test(broken_yaml_has_its_cause_named),
        cmocka_unit_test(ten_thousand_backends_load),
        cmocka_unit_test(counts_past_their_limits),
        cmocka_unit_test(runaway_aliases),
        cmocka_unit_test(warnings_are_capped),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
