/* What placement_check refuses, what it warns of, and where it puts the blame. */
#include <math.h>
#include <stdlib.h>

#include "support/members.h"

#define RULES(...) ((struct placement_rules){ __VA_ARGS__ })

static void add_problem(const struct placement_problem *problem, void *context)
{
    text_printf(context, "%s %s", problem->is_warning ? "warning" : "error", problem->option);
    if (problem->member != NO_MEMBER)
        text_printf(context, "[%zu]", problem->member);
    text_printf(context, ": %s\n", problem->error.message);
}

/* `expected` is the start of the only problem, such as "error weight[1]: expected", or "" for none. */
static void expect(struct placement_rules rules, const struct member *members, size_t count,
                   const char *expected)
{
    struct text problems = { 0 };
    bool passed = placement_check(&rules, members, count, add_problem, &problems);
    struct slice found = text_slice(&problems);
    bool is_alone = *expected ? strchr(found.data, '\n') == slice_end(found) - 1 : found.size == 0;
    if (!is_alone || !slice_starts_with(found, slice_of(expected)))
        fail_msg("expected \"%s\", found \"%s\"", expected, found.data);
    assert_int_equal(passed, !slice_starts_with(found, SLICE("error")));
    text_free(&problems);
}

#define TWO MEMBERS(NAMED("a"), NAMED("b"))
#define SECOND_WEIGHS(weight) MEMBERS(NAMED("a"), WEIGHTED("b", weight))

static void an_unused_option_is_an_error(void **state)
{
    (void)state;
    for (enum placement_kind kind = 0; kind < PLACEMENT_KIND_COUNT; kind++) {
        bool has_template =
            kind == PLACEMENT_RING || kind == PLACEMENT_GROUPCACHE || kind == PLACEMENT_GO_ZERO;
        bool is_unweighted = kind == PLACEMENT_GROUPCACHE || kind == PLACEMENT_JUMP ||
                             kind == PLACEMENT_CH3 || kind == PLACEMENT_RENDEZVOUS;
        bool takes_hash = kind <= PLACEMENT_JUMP;
        expect(RULES(kind, .order = ORDER_FILE), TWO, kind == PLACEMENT_JUMP ? "" : "error order: placement");
        expect(RULES(kind, .ketama_variant = KETAMA_NPM), TWO,
               kind == PLACEMENT_KETAMA ? "" : "error ketama_variant: placement");
        expect(RULES(kind, .hash_skip_prefix = "a"), TWO,
               kind != PLACEMENT_RANDOM ? "" : "error hash_skip_prefix: placement");
        expect(RULES(kind, .points = 7), TWO, has_template ? "" : "error points: placement");
        expect(RULES(kind, .point_name = "{name}{i}"), TWO,
               has_template ? "" : "error point_name: placement");
        expect(RULES(kind, .hash = &HASHES[HASH_MD5]), TWO, takes_hash ? "" : "error hash: placement");
        expect(RULES(kind, .hash_tag = ""), TWO, kind != PLACEMENT_RANDOM ? "" : "error hash_tag: placement");
        expect(RULES(.kind = kind), MEMBERS(SLOTTED("a", "1")),
               kind == PLACEMENT_SLOTS ? "" : "error slots[0]: placement");
        expect(RULES(.kind = kind), SECOND_WEIGHS(1), is_unweighted ? "error weight[1]: placement" : "");
    }
}

static void weights_are_positive_bounded_and_whole_but_on_ring(void **state)
{
    (void)state;
    static const double ABSURD[] = { -1, PLACEMENT_WEIGHT_MAX + 1, 1e300, INFINITY, NAN };
    for (enum placement_kind kind = 0; kind < PLACEMENT_KIND_COUNT; kind++) {
        expect(RULES(.kind = kind), SECOND_WEIGHS(1.5), kind == PLACEMENT_RING ? "" : "error weight[1]");
        for (size_t i = 0; i < COUNT_OF(ABSURD); i++)
            expect(RULES(.kind = kind), SECOND_WEIGHS(ABSURD[i]), "error weight[1]");
    }
}

static void a_hash_must_suit_the_placement(void **state)
{
    (void)state;
    expect(RULES(PLACEMENT_DALLI, .hash = &HASHES[HASH_CRC32]), TWO, "");
    expect(RULES(PLACEMENT_RENDEZVOUS, .hash = &HASHES[HASH_MURMUR3]), TWO, "");
    expect(RULES(PLACEMENT_KETAMA, .hash = &HASHES[HASH_XXH3]), TWO, "error hash: xxh3 has 64 bits");
    expect(RULES(PLACEMENT_KETAMA, .hash = &HASHES[HASH_CRC32], .ketama_variant = KETAMA_NPM), TWO,
           "error hash: ketama_variant npm does not use hash crc32: it always hashes with md5, so leave the "
           "key out");
}

static void a_skipped_prefix_fits_in_a_key(void **state)
{
    (void)state;
    char prefix[PLACEMENT_PREFIX_MAX + 2] = "";
    memset(prefix, 'p', PLACEMENT_PREFIX_MAX + 1);
    expect(RULES(.hash_skip_prefix = prefix), TWO, "error hash_skip_prefix: expected at most 250");
    expect(RULES(.hash_skip_prefix = prefix + 1), TWO, "");
}

static void names_with_no_natural_order_are_refused(void **state)
{
    (void)state;
    const struct placement_rules natural = { PLACEMENT_JUMP, .order = ORDER_NATURAL };
    expect(natural, MEMBERS(NAMED("m1:1"), NAMED("m01:2"), NAMED("m001:1")),
           "error name[2]: order natural cannot sort \"m1:1\" and \"m001:1\": they differ only in leading "
           "zeros");
    expect(natural, MEMBERS(NAMED("9"), NAMED("10"), NAMED("50000000000000000000")), "error name");
    expect(natural, MEMBERS(NAMED("9"), NAMED("10"), NAMED("90000000000000000000")), "");
    expect(RULES(.kind = PLACEMENT_JUMP), MEMBERS(NAMED("m1"), NAMED("m01")), "");
}

static void the_size_limit_allows_ten_thousand_backends(void **state)
{
    (void)state;
    static const char *const WARNINGS[PLACEMENT_KIND_COUNT] = {
        [PLACEMENT_RING] = "warning backends: the ring will take 285 MB",
        [PLACEMENT_PHP_MEMCACHE] = "warning backends: placement php-memcache has 1024 buckets",
    };
    struct member *members = members_numbered(PLACEMENT_MEMBERS_MAX + 1);
    for (enum placement_kind kind = 0; kind < PLACEMENT_KIND_COUNT; kind++) {
        expect(RULES(.kind = kind), members, 10000, WARNINGS[kind] ? WARNINGS[kind] : "");
        expect(RULES(.kind = kind), members, 0, "error backends");
        expect(RULES(.kind = kind), members, PLACEMENT_MEMBERS_MAX + 1, "error backends");
    }
    expect(RULES(0), members, 13000, "error backends: the pool would have 53248000 points");
    expect(RULES(0), SECOND_WEIGHS(20000), "error weight[1]: the pool would have 81924096 points");
    expect(RULES(.points = PLACEMENT_POINTS_MAX / 2), TWO, "warning points: the ring will take");
    expect(RULES(.points = UINT32_MAX), TWO, "error points: the pool would have");
    for (size_t i = 0; i < 51; i++)
        members[i].weight = PLACEMENT_WEIGHT_MAX;
    expect(RULES(.kind = PLACEMENT_MODULO), members, 51,
           "error weight[0]: the pool would have 51000000 entries");
    free(members);
}

static void a_ring_or_a_list_over_64_mb_gets_a_warning(void **state)
{
    (void)state;
    struct member *members = members_numbered(2048);
    expect(RULES(0), members, 2048, "");
    expect(RULES(.points = 4097), members, 2048,
           "warning points: the ring will take 65 MB, and is slow to build. To shrink it, set points to "
           "2048, for 32 MB");
    expect(RULES(.hash = &HASHES[HASH_MURMUR3_64]), members, 2047,
           "warning backends: the ring will take 80 MB");
    expect(RULES(0), SECOND_WEIGHS(4095),
           "warning weight[1]: the ring will take 128 MB, and is slow to build. To shrink it, scale the "
           "weights down");
    for (size_t i = 0; i < 34; i++)
        members[i].weight = PLACEMENT_WEIGHT_MAX;
    expect(RULES(.kind = PLACEMENT_MODULO), members, 33, "");
    expect(RULES(.kind = PLACEMENT_MODULO), members, 34, "warning weight[0]: modulo's list will take 65 MB");
    free(members);
}

static void tags_and_templates_are_checked(void **state)
{
    (void)state;
    char text[600] = { 0 };
    memset(text, 'x', sizeof text - 1);
    expect(RULES(.hash_tag = "{"), TWO, "error hash_tag: expected two bytes");
    expect(RULES(.hash_tag = "{}}"), TWO, "error hash_tag: expected two bytes");
    expect(RULES(.point_name = "{name}"), TWO, "error point_name: expected {i}");
    expect(RULES(.point_name = "{name}", .points = 1), TWO, "");
    expect(RULES(.point_name = "{i}"), TWO, "warning point_name: it has no {name}");
    expect(RULES(.point_name = text), TWO, "error point_name: expected at most 255");
    expect(RULES(.point_name = "{name}{name}{i}"), MEMBERS(NAMED("a"), NAMED(text)), "error name[1]");
}

static void ketama_needs_a_hash_of_32_bits(void **state)
{
    (void)state;
    expect(RULES(PLACEMENT_KETAMA, .hash = &HASHES[HASH_MURMUR3_64]), TWO, "error hash");
    expect(RULES(PLACEMENT_KETAMA, .hash = &HASHES[HASH_CRC16]), TWO, "warning hash: crc16 has 16 bits");
    expect(RULES(PLACEMENT_KETAMA, .hash = &HASHES[HASH_CRC32_15BIT]), TWO, "warning hash");
    expect(RULES(PLACEMENT_KETAMA, .hash = &HASHES[HASH_CRC16_UNMASKED]), TWO, "");
}

static void a_member_that_owns_nothing_gets_a_warning(void **state)
{
    (void)state;
    expect(RULES(.kind = PLACEMENT_KETAMA), SECOND_WEIGHS(100), "warning weight[0]: a gets no point");
    expect(RULES(.kind = PLACEMENT_SLOTS), SECOND_WEIGHS(40000), "warning weight[0]: a gets no slot");
    expect(RULES(PLACEMENT_GO_ZERO, .points = 10), SECOND_WEIGHS(9), "warning weight[1]: b gets no point");
    expect(RULES(PLACEMENT_GO_ZERO, .points = 10), MEMBERS(WEIGHTED("a", 9)), "error points: no backend");
}

static void bad_lists_of_slots_are_named(void **state)
{
    (void)state;
    static const char *const CASES[][2] = {
        { "5-15", "error slots[1]: slot 5 is listed twice: a already" },
        { "20,20", "error slots[1]: slot 20 is listed twice: b already" },
        { "30-20", "error slots[1]: the range 30-20 is reversed" },
        { "16384", "error slots[1]: expected slots from 0 to 16383" },
        { "20-99999999999999999999999", "error slots[1]: expected slots from 0 to 16383" },
        { "20 21", "error slots[1]: expected a comma after 20" },
        { "-20", "error slots[1]: expected slots and ranges" },
        { "20-", "error slots[1]: expected slots and ranges" },
        { "20,,21", "error slots[1]: expected slots and ranges" },
        { "", "" },
    };
    for (size_t i = 0; i < COUNT_OF(CASES); i++)
        expect(RULES(.kind = PLACEMENT_SLOTS), MEMBERS(SLOTTED("a", "0-9"), SLOTTED("b", CASES[i][0])),
               CASES[i][1]);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(an_unused_option_is_an_error),
        cmocka_unit_test(weights_are_positive_bounded_and_whole_but_on_ring),
        cmocka_unit_test(a_hash_must_suit_the_placement),
        cmocka_unit_test(a_skipped_prefix_fits_in_a_key),
        cmocka_unit_test(names_with_no_natural_order_are_refused),
        cmocka_unit_test(the_size_limit_allows_ten_thousand_backends),
        cmocka_unit_test(a_ring_or_a_list_over_64_mb_gets_a_warning),
        cmocka_unit_test(tags_and_templates_are_checked),
        cmocka_unit_test(ketama_needs_a_hash_of_32_bits),
        cmocka_unit_test(a_member_that_owns_nothing_gets_a_warning),
        cmocka_unit_test(bad_lists_of_slots_are_named),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
