/* What must hold for any fleet and any key. The fleets come from fixed seeds. */
#include <stdio.h>
#include <stdlib.h>

#include "placement/compare.h"
#include "support/members.h"

enum { KEYS = 20000, SEEDS = 10 };

static const struct placement_rules RING = { 0 };

static size_t pick(uint64_t *seed, size_t count)
{
    return hash_mix(++*seed) % count;
}

static struct member *weighted_members(uint64_t *seed, size_t count)
{
    struct member *members = members_numbered(count);
    for (size_t i = 0; i < count; i++)
        members[i].weight = (double)(1 + pick(seed, 8)) / 4;
    return members;
}

/* The ring's definition, with no index and no sorting. */
static size_t owner_by_definition(const struct hash *hash, const struct member *members, size_t count,
                                  unsigned points, struct slice key)
{
    size_t best = 0;
    uint64_t key_hash = hash->digest(key), best_distance = UINT64_MAX;
    for (size_t member = 0; member < count; member++)
        for (unsigned i = 0; i < points; i++) {
            char name[48];
            snprintf(name, sizeof name, "%s#%u", members[member].name, i);
            uint64_t distance = hash->digest(slice_of(name)) - key_hash;
            if (distance < best_distance ||
                (distance == best_distance && strcmp(members[member].name, members[best].name) < 0)) {
                best = member;
                best_distance = distance;
            }
        }
    return best;
}

static void the_index_agrees_with_the_definition_for_every_hash(void **state)
{
    (void)state;
    static const unsigned SIZES[][2] = { { 1, 1 }, { 2, 1 }, { 33, 1 }, { 3, 21 }, { 12, 42 } };
    struct member *members = members_numbered(33);
    for (const struct hash *hash = HASHES; hash->name; hash++)
        for (size_t size = 0; size < COUNT_OF(SIZES); size++) {
            unsigned count = SIZES[size][0], points = SIZES[size][1];
            struct placement *ring =
                members_place((struct placement_rules){ .hash = hash, .points = points }, members, count);
            for (unsigned i = 0; i < 200; i++) {
                char on_a_point[48];
                snprintf(on_a_point, sizeof on_a_point, "%s#%u", members[i % count].name, i / 5);
                struct slice key = i % 5 ? members_key(i) : slice_of(on_a_point);
                assert_int_equal(placement_owner(ring, key),
                                 owner_by_definition(hash, members, count, points, key));
            }
            placement_free(ring);
        }
    free(members);
}

/* Asserts that each key that moves does so to or from the member named `changed`, or that none does. */
static void assert_moves_involve(struct placement_rules rules, const struct member *before, size_t old_count,
                                 const struct member *after, size_t new_count, const char *changed)
{
    struct placement *old = members_place(rules, before, old_count),
                     *new = members_place(rules, after, new_count);
    for (size_t i = 0; i < KEYS; i++) {
        struct slice key = members_key(i);
        const char *from = before[placement_owner(old, key)].name,
                   *to = after[placement_owner(new, key)].name;
        if (strcmp(from, changed) != 0 && strcmp(to, changed) != 0)
            assert_string_equal(from, to);
    }
    assert_int_equal(placement_moved(old, new) > 0, *changed != '\0');
    placement_free(old);
    placement_free(new);
}

static void the_order_of_a_ring_changes_nothing(void **state)
{
    (void)state;
    for (uint64_t round = 0, seed = 1; round < SEEDS; round++) {
        size_t count = 2 + pick(&seed, 15);
        struct member *members = weighted_members(&seed, count), shuffled[16] = { 0 };
        for (size_t i = 0; i < count; i++) {
            size_t other = pick(&seed, i + 1);
            shuffled[i] = shuffled[other];
            shuffled[other] = members[i];
        }
        assert_moves_involve(RING, members, count, shuffled, count, "");
        struct placement_rules with_many_ties = { .hash = &HASHES[HASH_CRC16] };
        assert_moves_involve(with_many_ties, members, count, shuffled, count, "");
        free(members);
    }
}

static void one_members_change_moves_keys_only_to_or_from_it(void **state)
{
    (void)state;
    for (uint64_t round = 0, seed = 100; round < SEEDS; round++) {
        size_t count = 2 + pick(&seed, 15), changed = pick(&seed, count);
        struct member *members = weighted_members(&seed, count), after[16];
        memcpy(after, members, count * sizeof *after);
        after[changed].weight *= round % 2 ? 1.5 : 0.3;
        assert_moves_involve(RING, members, count, after, count, members[changed].name);
        after[changed] = after[count - 1];
        assert_moves_involve(RING, members, count, after, count - 1, members[changed].name);
        free(members);
    }
}

static void the_fullest_of_100_is_within_6_percent_of_the_mean(void **state)
{
    (void)state;
    struct member *members = members_numbered(500);
    for (size_t first = 0; first < 500; first += 100) {
        struct placement *ring = members_place(RING, members + first, 100);
        for (size_t member = 0; member < 100; member++)
            assert_true(100 * placement_share(ring, member) <= 1.06);
        placement_free(ring);
    }
    free(members);
}

static const struct placement_rules VARIETY[] = {
    { .kind = PLACEMENT_RING },
    { PLACEMENT_RING, .hash = &HASHES[HASH_FNV1A_MIX], .points = 3 },
    { PLACEMENT_RING, .hash = &HASHES[HASH_CRC32_15BIT] },
    { .kind = PLACEMENT_GROUPCACHE },
    { .kind = PLACEMENT_GO_ZERO },
    { PLACEMENT_GO_ZERO, .point_name = "{i}" },
    { .kind = PLACEMENT_KETAMA },
    { PLACEMENT_KETAMA, .hash = &HASHES[HASH_CRC16] },
    { .kind = PLACEMENT_MODULO },
    { PLACEMENT_MODULO, .hash = &HASHES[HASH_CRC16] },
    { .kind = PLACEMENT_SLOTS },
    { PLACEMENT_RING, .hash = &HASHES[HASH_CRC32], .points = 160, .point_name = "{name}-{i}" },
    { .kind = PLACEMENT_DALLI },
    { .kind = PLACEMENT_PHP_MEMCACHE },
    { PLACEMENT_MODULO, .hash = &HASHES[HASH_CRC32] },
    { .kind = PLACEMENT_JUMP },
    { .kind = PLACEMENT_CH3 },
    { .kind = PLACEMENT_RENDEZVOUS },
};

static bool is_sampled(enum placement_kind kind)
{
    return kind == PLACEMENT_JUMP || kind == PLACEMENT_CH3 || kind == PLACEMENT_RENDEZVOUS;
}

static void shares_match_real_keys(void **state)
{
    (void)state;
    enum { COUNT = 12 };
    struct member *members = members_numbered(COUNT);
    for (size_t i = 0; i < COUNT_OF(VARIETY); i++) {
        struct placement *placement = members_place(VARIETY[i], members, COUNT);
        double counted[COUNT] = { 0 }, total = 0;
        for (size_t key = 0; key < KEYS; key++)
            counted[placement_owner(placement, members_key(key))] += 1.0 / KEYS;
        for (size_t member = 0; member < COUNT; member++) {
            members_assert_near(placement_share(placement, member), counted[member], 0.012);
            total += placement_share(placement, member);
        }
        members_assert_near(total, 1, 1e-9);
        placement_free(placement);
    }
    free(members);
}

static void the_share_moved_matches_real_keys_between_any_two_placements(void **state)
{
    (void)state;
    struct member *members = members_numbered(12);
    for (size_t i = 0; i < COUNT_OF(VARIETY); i++)
        for (size_t j = i; j < MIN(i + 3, COUNT_OF(VARIETY)); j++) {
            struct placement *old = members_place(VARIETY[i], members, 12),
                             *new = members_place(VARIETY[j], members + 2, 9);
            double counted = 0;
            for (size_t key = 0; key < KEYS; key++)
                counted +=
                    placement_owner(old, members_key(key)) != placement_owner(new, members_key(key)) + 2;
            members_assert_near(placement_moved(old, new), counted / KEYS, 0.015);
            assert_true(i != j || compare_method(old, new) ==
                                      (is_sampled(VARIETY[i].kind) ? COMPARE_SAMPLED : COMPARE_EXACT));
            placement_free(old);
            placement_free(new);
        }
    free(members);
}

static void a_new_hash_tag_counts_as_a_move(void **state)
{
    (void)state;
    struct placement *old = members_place(RING, MEMBERS(NAMED("a"), NAMED("b")));
    struct placement *new =
        members_place((struct placement_rules){ .hash_tag = "{}" }, MEMBERS(NAMED("a"), NAMED("b")));
    assert_int_equal(compare_method(old, new), COMPARE_SAMPLED_TAGS);
    members_assert_near(placement_moved(old, new), 0.25, 0.005);
    placement_free(old);
    placement_free(new);
}

static void a_new_skipped_prefix_counts_as_a_move(void **state)
{
    (void)state;
    static const char *const PREFIXES[][2] = { { "", "p:" }, { "p:", "" }, { "p:", "q:" } };
    for (size_t i = 0; i < COUNT_OF(PREFIXES); i++) {
        struct placement *old = members_place((struct placement_rules){ .hash_skip_prefix = PREFIXES[i][0] },
                                              MEMBERS(NAMED("a"), NAMED("b")));
        struct placement *new = members_place((struct placement_rules){ .hash_skip_prefix = PREFIXES[i][1] },
                                              MEMBERS(NAMED("a"), NAMED("b")));
        members_assert_near(placement_moved(old, new), 0.25, 0.005);
        placement_free(old);
        placement_free(new);
    }
}

static void a_large_rendezvous_pool_gets_a_smaller_sample(void **state)
{
    (void)state;
    struct member *members = members_numbered(10000);
    const struct placement_rules rules = { .kind = PLACEMENT_RENDEZVOUS };
    struct placement *small = members_place(rules, members, 1000),
                     *large = members_place(rules, members, 10000);
    assert_int_equal(compare_sample_size(small, small), COMPARE_SAMPLE_KEYS);
    assert_int_equal(compare_sample_size(large, large), 25000);
    placement_free(small);
    placement_free(large);
    free(members);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_index_agrees_with_the_definition_for_every_hash),
        cmocka_unit_test(the_order_of_a_ring_changes_nothing),
        cmocka_unit_test(one_members_change_moves_keys_only_to_or_from_it),
        cmocka_unit_test(the_fullest_of_100_is_within_6_percent_of_the_mean),
        cmocka_unit_test(shares_match_real_keys),
        cmocka_unit_test(the_share_moved_matches_real_keys_between_any_two_placements),
        cmocka_unit_test(a_new_hash_tag_counts_as_a_move),
        cmocka_unit_test(a_new_skipped_prefix_counts_as_a_move),
        cmocka_unit_test(a_large_rendezvous_pool_gets_a_smaller_sample),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
