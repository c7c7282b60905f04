/* A key's order of preference, which failover and copies follow. */
#include <stdlib.h>

#include "protocol/command.h"
#include "support/members.h"

static size_t questions;

/* Accepts the members from `*context` on. */
static bool is_late(size_t member, const void *context)
{
    questions++;
    return member >= *(const size_t *)context;
}

static size_t first_from(const struct placement *placement, struct slice key, size_t lowest)
{
    return placement_first(placement, key, is_late, &lowest);
}

/* Returns the most questions that one key took. */
static size_t assert_like_a_ring_of_the_accepted(struct placement_rules rules, const struct member *members,
                                                 size_t count, size_t lowest)
{
    struct placement *whole = members_place(rules, members, count),
                     *rest = members_place(rules, members + lowest, count - lowest);
    size_t most = 0;
    for (size_t i = 0; i < 500; i++) {
        questions = 0;
        assert_int_equal(first_from(whole, members_key(i), lowest),
                         lowest + placement_owner(rest, members_key(i)));
        most = MAX(most, questions);
    }
    placement_free(whole);
    placement_free(rest);
    return most;
}

static void the_next_on_a_ring_is_the_owner_once_the_others_are_gone(void **state)
{
    (void)state;
    static const struct placement_rules RINGS[] = {
        { .points = 100 },
        { .hash = &HASHES[HASH_MURMUR3_64], .points = 2 },
        { .hash = &HASHES[HASH_JAVA], .points = 100 },
        { .hash = &HASHES[HASH_CRC16] },
        { .point_name = "{i}", .points = 1 },
        { .kind = PLACEMENT_GROUPCACHE },
        { .kind = PLACEMENT_KETAMA, .ketama_variant = KETAMA_SPYMEMCACHED },
        { .kind = PLACEMENT_DALLI },
        { .kind = PLACEMENT_PHP_MEMCACHE },
        { .kind = PLACEMENT_RENDEZVOUS },
    };
    struct member *members = members_numbered(30);
    for (size_t i = 0; i < COUNT_OF(RINGS); i++)
        for (size_t lowest = 1; lowest < 30; lowest += 9)
            assert_like_a_ring_of_the_accepted(RINGS[i], members, 30, lowest);
    free(members);
}

static void a_few_points_among_many_are_found_without_a_long_walk(void **state)
{
    (void)state;
    struct member *members = members_numbered(100);
    members[97].weight = members[98].weight = members[99].weight = 0.001;
    for (size_t lowest = 97; lowest < 100; lowest++)
        assert_in_range(
            assert_like_a_ring_of_the_accepted((struct placement_rules){ 0 }, members, 100, lowest), 1, 400);
    free(members);
}

static void accepting_none_ends_quickly(void **state)
{
    (void)state;
    enum { COUNT = 10000 };
    struct member *members = members_numbered(COUNT);
    for (enum placement_kind kind = 0; kind < PLACEMENT_KIND_COUNT; kind++) {
        struct placement_rules rules = { kind, .points = kind == PLACEMENT_RING ? 50 : 0 };
        struct placement *placement = members_place(rules, members, COUNT);
        questions = 0;
        assert_int_equal(first_from(placement, SLICE("key"), COUNT), NO_MEMBER);
        assert_int_equal(first_from(placement, SLICE("key"), COUNT - 1), COUNT - 1);
        assert_in_range(questions, COUNT, 5 * COUNT);
        placement_free(placement);
    }
    free(members);
}

static void owners_are_distinct_and_in_the_order_that_failover_takes(void **state)
{
    (void)state;
    enum { COUNT = 13 };
    struct member *members = members_numbered(COUNT);
    for (enum placement_kind kind = 0; kind < PLACEMENT_RANDOM; kind++) {
        struct placement *placement =
            members_place((struct placement_rules){ kind, .hash_tag = "{}" }, members, COUNT);
        for (size_t i = 0; i < 300; i++) {
            size_t order[COUNT + 1], seen = 0, next = 0;
            assert_int_equal(placement_owners(placement, members_key(i), order, COUNT + 1), COUNT);
            for (size_t rank = 0; rank < COUNT; rank++)
                seen |= (size_t)1 << order[rank];
            assert_int_equal(seen, (1 << COUNT) - 1);
            assert_int_equal(order[0], placement_owner(placement, members_key(i)));
            while (order[next] < i % COUNT)
                next++;
            assert_int_equal(first_from(placement, members_key(i), i % COUNT), order[next]);
        }
        size_t one[COUNT], other[COUNT];
        placement_owners(placement, SLICE("a{tag}"), one, COUNT);
        placement_owners(placement, SLICE("b{tag}"), other, COUNT);
        assert_memory_equal(one, other, sizeof one);
        placement_free(placement);
    }
    free(members);
}

static void a_member_with_no_point_is_never_chosen(void **state)
{
    (void)state;
    struct placement *ring = members_place((struct placement_rules){ .kind = PLACEMENT_KETAMA },
                                           MEMBERS(WEIGHTED("a", 1000), NAMED("b")));
    size_t order[2];
    assert_int_equal(placement_owners(ring, SLICE("key"), order, 2), 1);
    assert_int_equal(first_from(ring, SLICE("key"), 1), NO_MEMBER);
    placement_free(ring);
}

/* `expected` is each member's share of the keys while member 0 is not accepted. */
static void assert_spread(enum placement_kind kind, const double expected[4])
{
    enum { KEYS = 40000 };
    struct placement *placement =
        members_place((struct placement_rules){ .kind = kind },
                      MEMBERS(WEIGHTED("a", 20), NAMED("b"), WEIGHTED("c", 2), WEIGHTED("d", 5)));
    double counted[4] = { 0 };
    for (size_t i = 0; i < KEYS; i++)
        counted[first_from(placement, members_key(i), 1)] += 1.0 / KEYS;
    assert_true(counted[0] == 0);
    for (size_t member = 1; member < 4; member++)
        members_assert_near(counted[member], expected[member], 0.02);
    placement_free(placement);
}

static void stand_ins_follow_the_weights_except_at_random(void **state)
{
    (void)state;
    assert_spread(PLACEMENT_MODULO, (double[]){ 0, 0.125, 0.25, 0.625 });
    assert_spread(PLACEMENT_SLOTS, (double[]){ 0, 0.125, 0.25, 0.625 });
    assert_spread(PLACEMENT_RANDOM, (double[]){ 0, 1.0 / 3, 1.0 / 3, 1.0 / 3 });
}

static void a_new_last_member_is_the_only_one_to_gain_copies(void **state)
{
    (void)state;
    enum { COUNT = 8, COPIES = 3 };
    struct member *members = members_numbered(COUNT + 1);
    for (enum placement_kind kind = PLACEMENT_JUMP; kind < PLACEMENT_RANDOM; kind++) {
        struct placement *old = members_place((struct placement_rules){ .kind = kind }, members, COUNT),
                         *new = members_place((struct placement_rules){ .kind = kind }, members, COUNT + 1);
        for (size_t i = 0; i < 2000; i++) {
            size_t before[COPIES], after[COPIES];
            assert_int_equal(placement_owners(old, members_key(i), before, COPIES), COPIES);
            assert_int_equal(placement_owners(new, members_key(i), after, COPIES), COPIES);
            for (size_t copy = 0; copy < COPIES; copy++)
                assert_true(after[copy] == COUNT || after[copy] == before[0] || after[copy] == before[1] ||
                            after[copy] == before[2]);
        }
        placement_free(old);
        placement_free(new);
    }
    free(members);
}

static void keys_have_the_same_owners_together_as_alone(void **state)
{
    (void)state;
    const struct slice keys[] = { SLICE("a"), SLICE("user:1"), SLICE("user:2"), SLICE("{a}b"),
                                  SLICE("\xff") };
    const struct placement_rules rules[] = { { 0 }, { .kind = PLACEMENT_KETAMA }, { .hash_tag = "{}" } };
    struct member *members = members_numbered(30);
    uint32_t hashes[COUNT_OF(keys)];
    for (size_t k = 0; k < COUNT_OF(keys); k++)
        hashes[k] = key_hash(keys[k]);
    for (size_t i = 0; i < COUNT_OF(rules); i++) {
        struct placement *placement = members_place(rules[i], members, 30);
        size_t owners[COUNT_OF(keys)];
        placement_owner_of_each(placement, keys, hashes, COUNT_OF(keys), owners);
        for (size_t k = 0; k < COUNT_OF(keys); k++)
            assert_int_equal(owners[k], placement_owner(placement, keys[k]));
        placement_free(placement);
    }
    free(members);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_next_on_a_ring_is_the_owner_once_the_others_are_gone),
        cmocka_unit_test(a_few_points_among_many_are_found_without_a_long_walk),
        cmocka_unit_test(accepting_none_ends_quickly),
        cmocka_unit_test(owners_are_distinct_and_in_the_order_that_failover_takes),
        cmocka_unit_test(a_member_with_no_point_is_never_chosen),
        cmocka_unit_test(stand_ins_follow_the_weights_except_at_random),
        cmocka_unit_test(a_new_last_member_is_the_only_one_to_gain_copies),
        cmocka_unit_test(keys_have_the_same_owners_together_as_alone),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
