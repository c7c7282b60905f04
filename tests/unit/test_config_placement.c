/* The options by which a pool matches another program, in the pool and in a resize. */
#include "config/write.h"
#include "support/configs.h"

#define WITH(settings) "pools:\n  main: {" settings "}\n"
#define TWO "backends: [127.0.0.1, 127.0.0.2], "
#define RESIZE(settings) "resize: {at: \"2026-03-01T10:00:00Z\", from: {" settings "}}"

static void a_resize_takes_the_pools_options_only_for_the_same_placement(void **state)
{
    (void)state;
    struct config *same = must_load(
        WITH(TWO "placement: JUMP, order: Natural, hash_skip_prefix: P, " RESIZE("backends: [127.0.0.1]")));
    struct config *other = must_load(
        WITH(TWO "placement: jump, order: natural, hash_skip_prefix: P, " RESIZE("placement: ch3")));
    assert_true(placement_rules_equal(
        &same->pools[0].resize->placement,
        &(struct placement_rules){ PLACEMENT_JUMP, .order = ORDER_NATURAL, .hash_skip_prefix = "P" }));
    assert_true(placement_rules_equal(&other->pools[0].resize->placement,
                                      &(struct placement_rules){ .kind = PLACEMENT_CH3 }));
    config_release(same);
    config_release(other);
}

/* Writes the resize from the first file's layout to the second's, on one line. */
static void assert_from(const char *old_file, const char *new_file, const char *expected)
{
    struct config *old = must_load(old_file), *new = must_load(new_file);
    struct resize_config resize = { .placement = old->pools[0].placement,
                                    .members = old->members[0],
                                    .copies = 1 };
    struct text text = { 0 };
    struct writer writer = {
        .out = &text, .is_flow = true, .line_end = SLICE(""), .indent = SLICE(""), .step = SLICE("")
    };
    write_resize(&writer, &resize, layout_settings_of(new, 0));
    if (!strstr(text_slice(&text).data, expected))
        fail_msg("expected %s in %s", expected, text.data);
    text_free(&text);
    config_release(old);
    config_release(new);
}

static void a_written_resize_spells_out_what_it_would_otherwise_inherit(void **state)
{
    (void)state;
    assert_from(WITH(TWO "placement: jump"), WITH(TWO "placement: jump, order: natural, hash_skip_prefix: p"),
                "from: {hash_skip_prefix: \"\", order: file}");
    assert_from(WITH(TWO "placement: ketama, ketama_variant: npm"),
                WITH(TWO "placement: ketama, hash: crc32"), "from: {hash: md5, ketama_variant: npm}");
    assert_from(WITH(TWO "placement: ch3, hash_skip_prefix: p"), WITH(TWO "placement: ring"),
                "from: {placement: ch3, hash_skip_prefix: \"p\"}");
}

static void a_name_that_the_client_spells_another_way_gets_a_warning(void **state)
{
    (void)state;
    static const struct bad_config CASES[] = {
        { WITH("placement: rendezvous, backends: [\"[::1]:1\", \"[::1]:2\"]"), 2, "without its brackets" },
        { WITH("placement: dalli, backends: [/s, \"[::1]:1\"]"), 2, "without its brackets" },
        { WITH("placement: php-memcache, backends: [/s]"), 2, "unix:///PATH:0" },
        { WITH("placement: ketama, ketama_variant: npm, backends: [\"[::1]:1\"]"), 2, "as it was given" },
        { WITH("placement: ketama, ketama_variant: spymemcached, backends: [localhost]"), 2, "HOST/IP:PORT" },
    };
    assert_each_warns(CASES, COUNT_OF(CASES));
    struct config *named =
        must_load(WITH("placement: dalli, backends: [{address: \"[::1]:1\", name: \"::1:1\"}]"));
    assert_int_equal(named->warning_count, 0);
    config_release(named);
}

static void a_bad_value_is_refused_with_the_choices(void **state)
{
    (void)state;
    static const struct bad_config CASES[] = {
        { WITH(TWO "placement: jump, order: sorted"), 2, "expected file or natural" },
        { WITH(TWO "placement: ketama, ketama_variant: java"), 2,
          "expected libmemcached, spymemcached or npm" },
        { WITH(TWO "hash_skip_prefix: [a]"), 2, "expected text" },
        { WITH(TWO RESIZE("order: natural")), 2, "placement ring does not use order" },
    };
    assert_each_refused(CASES, COUNT_OF(CASES));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_resize_takes_the_pools_options_only_for_the_same_placement),
        cmocka_unit_test(a_written_resize_spells_out_what_it_would_otherwise_inherit),
        cmocka_unit_test(a_name_that_the_client_spells_another_way_gets_a_warning),
        cmocka_unit_test(a_bad_value_is_refused_with_the_choices),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
