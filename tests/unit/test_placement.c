/* The exact rules: worked examples, ties, tags, templates and counts of points. */
#include <stdio.h>
#include <stdlib.h>

#include "placement/scheme.h"
#include "support/members.h"

static uint64_t read_decimal(struct slice digits)
{
    uint64_t value = 0;
    for (size_t i = 0; i < digits.size; i++)
        value = 10 * value + (uint64_t)(digits.data[i] - '0');
    return value;
}

static const struct hash DECIMAL = { "decimal", 32, read_decimal };
static const struct hash DECIMAL_64 = { "decimal_64", 64, read_decimal };

static size_t owner(const struct placement *placement, const char *key)
{
    return placement_owner(placement, slice_of(key));
}

static void a_key_goes_to_the_first_point_at_or_above_it(void **state)
{
    (void)state;
    const struct member members[] = { NAMED("2"), NAMED("4"), NAMED("6"), NAMED("8") };
    struct placement_rules rules = { PLACEMENT_GROUPCACHE, .hash = &DECIMAL, .points = 3 };
    for (size_t count = 3; count <= 4; count++) {
        struct placement *ring = members_place(rules, members, count);
        assert_string_equal(members[owner(ring, "2")].name, "2");
        assert_string_equal(members[owner(ring, "11")].name, "2");
        assert_string_equal(members[owner(ring, "23")].name, "4");
        assert_string_equal(members[owner(ring, "27")].name, count == 3 ? "2" : "8");
        placement_free(ring);
    }
}

static void wide_points_keep_all_their_bits(void **state)
{
    (void)state;
    struct placement_rules rules = { .hash = &DECIMAL_64, .point_name = "{name}", .points = 1 };
    struct placement *ring = members_place(
        rules, MEMBERS(NAMED("18446744073709551614"), NAMED("18446744073709551613"), NAMED("0")));
    assert_int_equal(owner(ring, "0"), 2);
    assert_int_equal(owner(ring, "1"), 1);
    assert_int_equal(owner(ring, "18446744073709551613"), 1);
    assert_int_equal(owner(ring, "18446744073709551614"), 0);
    assert_int_equal(owner(ring, "18446744073709551615"), 2);
    placement_free(ring);
}

static size_t count_moved_code_points(const struct member *before, size_t old_count,
                                      const struct member *after, size_t new_count)
{
    struct placement_rules rules = { PLACEMENT_GROUPCACHE, .hash = &HASHES[HASH_MURMUR3], .points = 500 };
    struct placement *old = members_place(rules, before, old_count),
                     *new = members_place(rules, after, new_count);
    size_t moved = 0;
    for (int i = 0; i < 1000; i++) {
        char bytes[16];
        int size = i < 0x80 ? snprintf(bytes, sizeof bytes, "%c_%d", i, i)
                            : snprintf(bytes, sizeof bytes, "%c%c_%d", 0xc0 | i >> 6, 0x80 | (i & 0x3f), i);
        struct slice key = { bytes, (size_t)size };
        moved += strcmp(before[placement_owner(old, key)].name, after[placement_owner(new, key)].name) != 0;
    }
    placement_free(old);
    placement_free(new);
    return moved;
}

static void groupcache_moves_the_known_number_of_keys(void **state)
{
    (void)state;
    const struct member first[] = { NAMED("1.1.1.1"), NAMED("2.2.2.2"), NAMED("3.3.3.3"), NAMED("4.4.4.4"),
                                    NAMED("5.5.5.5") };
    const struct member later[] = { first[0], first[2], first[3], first[4], NAMED("6.6.6.6") };
    assert_int_equal(count_moved_code_points(first, 5, later, 4), 192);
    assert_int_equal(count_moved_code_points(later, 4, later, 5), 197);
}

static void modulo_lists_each_member_by_its_weight(void **state)
{
    (void)state;
    struct member *members = members_numbered(4);
    for (size_t count = 3; count <= 4; count++) {
        struct placement *list = members_place(
            (struct placement_rules){ PLACEMENT_MODULO, .hash = &HASHES[HASH_JAVA] }, members, count);
        assert_int_equal(owner(list, "abc"), count == 3 ? 0 : 2);
        placement_free(list);
    }
    members[1].weight = 3;
    struct placement *list =
        members_place((struct placement_rules){ PLACEMENT_MODULO, .hash = &DECIMAL }, members, 3);
    for (size_t i = 0; i < 10; i++)
        assert_int_equal(placement_owner(list, (struct slice){ &"0123456789"[i], 1 }), "0111201112"[i] - '0');
    placement_free(list);
    free(members);
}

static void one_point_each_is_skewed(void **state)
{
    (void)state;
    struct placement_rules rules = { .hash = &HASHES[HASH_FNV1A_MIX], .point_name = "{name}", .points = 1 };
    struct placement *ring = members_place(rules, MEMBERS(NAMED("node1"), NAMED("node2"), NAMED("node3")));
    assert_int_equal(owner(ring, "太阳"), 0);
    assert_int_equal(owner(ring, "月亮"), 0);
    assert_int_equal(owner(ring, "星星"), 0);
    members_assert_near(placement_share(ring, 1), (755731439.0 - 257246655) / 0x1p31, 1e-12);
    placement_free(ring);
}

static void assert_sole_owner(enum placement_kind kind, const struct member *members, size_t count,
                              size_t winner)
{
    struct placement_rules rules = { kind, .point_name = kind == PLACEMENT_KETAMA ? NULL : "{i}" };
    struct placement *ring = members_place(rules, members, count);
    for (size_t i = 0; i < 1000; i++)
        assert_int_equal(placement_owner(ring, members_key(i)), winner);
    members_assert_near(placement_share(ring, winner), 1, 1e-12);
    placement_free(ring);
}

static void each_ring_has_its_own_rule_for_ties(void **state)
{
    (void)state;
    assert_sole_owner(PLACEMENT_RING, MEMBERS(NAMED("é"), NAMED("Z"), NAMED("a")), 1);
    assert_sole_owner(PLACEMENT_RING, MEMBERS(NAMED("ab"), NAMED("b"), NAMED("a")), 2);
    assert_sole_owner(PLACEMENT_GROUPCACHE, MEMBERS(NAMED("a"), NAMED("c"), NAMED("b")), 2);
    assert_sole_owner(PLACEMENT_KETAMA,
                      MEMBERS({ "b", .label = "same" }, { "a", .label = "same" }, { "c", .label = "same" }),
                      0);
}

static void go_zero_shares_a_point_by_a_second_hash_of_the_tag(void **state)
{
    (void)state;
    struct placement_rules rules = { PLACEMENT_GO_ZERO, .hash_tag = "{}", .point_name = "{i}" };
    struct placement *ring = members_place(rules, MEMBERS(NAMED("c"), NAMED("a"), NAMED("b")));
    for (int i = 0; i < 1000; i++) {
        char key[32], salted[32];
        snprintf(key, sizeof key, "cart:{%d}:x", i);
        snprintf(salted, sizeof salted, "16777619:%d", i);
        assert_int_equal(owner(ring, key), HASHES[HASH_MURMUR3_64].digest(slice_of(salted)) % 3);
    }
    members_assert_near(placement_share(ring, 1), 1.0 / 3, 1e-12);
    placement_free(ring);
}

static struct text hashed;

static uint64_t record(struct slice bytes)
{
    text_add(&hashed, bytes);
    text_add(&hashed, SLICE(" "));
    return 0;
}

static const struct hash RECORDER = { "recorder", 32, record };

static void only_the_tag_is_hashed(void **state)
{
    (void)state;
    static const char *const CASES[][3] = {
        { "{}", "a{b}c", "b " },    { "{}", "{a}{b}", "a " },    { "{}", "{{a}}", "{a " },
        { "{}", "}a{b}", "b " },    { "{}", "{}{b}", "{}{b} " }, { "{}", "a{b", "a{b " },
        { "{}", "a{", "a{ " },      { "{}", "a}", "a} " },       { "::", "a:b:c:", "b " },
        { "::", "a:b", "a:b " },    { "", "a{b}", "a{b} " },     { NULL, "a{b}", "b " },
        { "é", "\xc3z\xa9", "z " },
    };
    for (size_t i = 0; i < COUNT_OF(CASES); i++) {
        struct placement_rules rules = { PLACEMENT_SLOTS, .hash = &RECORDER, .hash_tag = CASES[i][0] };
        struct placement *slots = members_place(rules, MEMBERS(NAMED("a"), NAMED("b")));
        owner(slots, CASES[i][1]);
        assert_string_equal(hashed.data, CASES[i][2]);
        text_free(&hashed);
        placement_free(slots);
    }
}

static void a_template_is_filled_in_one_pass_and_has_no_tag(void **state)
{
    (void)state;
    struct placement_rules rules = { PLACEMENT_RING, .hash = &RECORDER, .hash_tag = "{}",
                                     .point_name = "{i}{{name}}{x}{i}", .points = 101 };
    placement_free(members_place(rules, MEMBERS(NAMED("<{i}{name}>"))));
    struct text expected = { 0 };
    for (int i = 0; i <= 100; i++)
        text_printf(&expected, "%d{<{i}{name}>}{x}%d ", i, i);
    assert_true(slice_starts_with(text_slice(&hashed), text_slice(&expected)));
    assert_null(strstr(hashed.data, "101"));
    text_free(&expected);
    text_free(&hashed);
}

static uint64_t points_of_first(enum placement_kind kind, unsigned points, double weight, size_t count)
{
    struct member *members = members_numbered(count);
    members[0].weight = weight;
    struct scheme scheme = scheme_of(&(struct placement_rules){ kind, .points = points }, members, count);
    uint64_t result = scheme_points(&scheme, 0);
    free(members);
    return result;
}

static void weights_become_points(void **state)
{
    (void)state;
    assert_int_equal(points_of_first(PLACEMENT_RING, 0, 0, 2), 4096);
    assert_int_equal(points_of_first(PLACEMENT_RING, 0, 0.1, 2), 410);
    assert_int_equal(points_of_first(PLACEMENT_RING, 0, 1e-9, 2), 1);
    assert_int_equal(points_of_first(PLACEMENT_RING, 5, 0.5, 2), 3);
    assert_int_equal(points_of_first(PLACEMENT_GROUPCACHE, 0, 0, 2), 50);
    assert_int_equal(points_of_first(PLACEMENT_GO_ZERO, 0, 0, 2), 100);
    assert_int_equal(points_of_first(PLACEMENT_GO_ZERO, 0, 250, 2), 100);
    assert_int_equal(points_of_first(PLACEMENT_GO_ZERO, 150, 55, 2), 82);
    assert_int_equal(points_of_first(PLACEMENT_KETAMA, 0, 0, 24), 4 * 40);
    assert_int_equal(points_of_first(PLACEMENT_KETAMA, 0, 0, 25), 4 * 39);
    assert_int_equal(points_of_first(PLACEMENT_KETAMA, 0, 3, 2), 4 * 60);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_key_goes_to_the_first_point_at_or_above_it),
        cmocka_unit_test(wide_points_keep_all_their_bits),
        cmocka_unit_test(groupcache_moves_the_known_number_of_keys),
        cmocka_unit_test(modulo_lists_each_member_by_its_weight),
        cmocka_unit_test(one_point_each_is_skewed),
        cmocka_unit_test(each_ring_has_its_own_rule_for_ties),
        cmocka_unit_test(go_zero_shares_a_point_by_a_second_hash_of_the_tag),
        cmocka_unit_test(only_the_tag_is_hashed),
        cmocka_unit_test(a_template_is_filled_in_one_pass_and_has_no_tag),
        cmocka_unit_test(weights_become_points),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
