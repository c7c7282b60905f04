/* Where a key's copies go when members have zones. */
#include <stdlib.h>

#include "placement/description.h"
#include "placement/hash.h"
#include "support/members.h"

enum { KEYS = 300, MEMBERS_MAX = 12 };

static const char *const ZONES[] = { "a", "b", "c", "d", NULL };

/* `pattern` has an index into ZONES for each member. */
static struct member *members_in(const char *pattern)
{
    struct member *members = members_numbered(strlen(pattern));
    for (size_t i = 0; pattern[i]; i++)
        members[i].zone = ZONES[pattern[i] - '0'];
    return members;
}

/* The rule as docs/zones.md states it, over the order that the key has without zones. */
static void spread(const char *pattern, const size_t *order, size_t *result)
{
    size_t count = strlen(pattern), in_zone[COUNT_OF(ZONES)] = { 0 };
    bool is_taken[MEMBERS_MAX] = { false };
    for (size_t copy = 0; copy < count; copy++) {
        size_t best = NO_MEMBER;
        for (const size_t *member = order; member < order + count; member++) {
            if (!is_taken[*member] &&
                (best == NO_MEMBER || in_zone[pattern[*member] - '0'] < in_zone[pattern[best] - '0']))
                best = *member;
        }
        assert_true(best < count);
        is_taken[best] = true;
        in_zone[pattern[best] - '0']++;
        result[copy] = best;
    }
}

static void assert_same_with_hash(const struct placement *placement, struct slice key, const size_t *expected,
                                  size_t wanted)
{
    uint32_t hash = (uint32_t)hash_murmur3(key);
    size_t actual[MEMBERS_MAX];
    assert_int_equal(placement_owners_of_hashed(placement, key, hash, actual, wanted), wanted);
    assert_memory_equal(actual, expected, wanted * sizeof *actual);
    assert_int_equal(placement_owner_of_hashed(placement, key, hash), expected[0]);
    placement_owner_of_each(placement, &key, &hash, 1, actual);
    assert_int_equal(actual[0], expected[0]);
}

static void assert_spread(enum placement_kind kind, const char *pattern)
{
    size_t count = strlen(pattern);
    struct member *zoned = members_in(pattern), *plain = members_numbered(count);
    struct placement *with = members_place((struct placement_rules){ .kind = kind }, zoned, count),
                     *without = members_place((struct placement_rules){ .kind = kind }, plain, count);
    for (size_t key = 0; key < KEYS; key++) {
        size_t order[MEMBERS_MAX], expected[MEMBERS_MAX], actual[MEMBERS_MAX], wanted = 1 + key % count;
        assert_int_equal(placement_owners(without, members_key(key), order, count), count);
        spread(pattern, order, expected);
        assert_int_equal(placement_owners(with, members_key(key), actual, wanted), wanted);
        assert_memory_equal(actual, expected, wanted * sizeof *actual);
        assert_same_with_hash(with, members_key(key), expected, wanted);
        assert_same_with_hash(without, members_key(key), order, wanted);
    }
    placement_free(with);
    placement_free(without);
    free(zoned);
    free(plain);
}

static void each_copy_goes_to_a_zone_that_has_fewest(void **state)
{
    (void)state;
    static const char *const PATTERNS[] = { "012012012", "000000000012", "0000", "01", "0044", "012341" };
    for (enum placement_kind kind = 0; kind < PLACEMENT_KIND_COUNT; kind++)
        for (size_t i = 0; kind != PLACEMENT_RANDOM && i < COUNT_OF(PATTERNS); i++)
            assert_spread(kind, PATTERNS[i]);
}

static void a_zone_whose_members_have_no_points_gets_no_copy(void **state)
{
    (void)state;
    struct member *members = members_in("001");
    members[0].weight = members[1].weight = 100000;
    struct placement *placement =
        members_place((struct placement_rules){ .kind = PLACEMENT_KETAMA }, members, 3);
    size_t owners[3];
    assert_int_equal(placement_owners(placement, SLICE("key"), owners, 3), 2);
    assert_int_equal(owners[0] + owners[1], 1);
    placement_free(placement);
    free(members);
}

static uint64_t fingerprint_with(const char *pattern, unsigned copies)
{
    struct member *members = members_in(pattern);
    uint64_t fingerprint = 0;
    assert_true(description_fingerprint(
        &(struct description){ .members = members, .count = strlen(pattern), .copies = copies },
        &fingerprint));
    free(members);
    return fingerprint;
}

static void zones_change_a_description_only_where_they_move_copies(void **state)
{
    (void)state;
    assert_int_equal(fingerprint_with("012", 1), fingerprint_with("444", 1));
    assert_int_equal(fingerprint_with("000", 2), fingerprint_with("444", 2));
    assert_int_not_equal(fingerprint_with("001", 2), fingerprint_with("444", 2));
    assert_int_not_equal(fingerprint_with("001", 2), fingerprint_with("011", 2));
}

static void another_proxy_reads_the_zones_back(void **state)
{
    (void)state;
    struct member *members = members_in("041");
    struct text text = { 0 };
    struct arena arena = { 0 };
    struct description read;
    description_write(&(struct description){ .members = members, .count = 3, .copies = 2 }, &text);
    assert_true(description_read(text_slice(&text), SIZE_MAX, &arena, &read));
    assert_string_equal(read.members[0].zone, "a");
    assert_null(read.members[1].zone);
    assert_string_equal(read.members[2].zone, "b");
    arena_free(&arena);
    text_free(&text);
    free(members);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(each_copy_goes_to_a_zone_that_has_fewest),
        cmocka_unit_test(a_zone_whose_members_have_no_points_gets_no_copy),
        cmocka_unit_test(zones_change_a_description_only_where_they_move_copies),
        cmocka_unit_test(another_proxy_reads_the_zones_back),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
