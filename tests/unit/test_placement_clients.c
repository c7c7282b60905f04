/* The placements that match other programs, where the cases in tests/placement/ do not reach. */
#include <stdio.h>
#include <stdlib.h>

#include "placement/description.h"
#include "support/members.h"

#define RULES(...) ((struct placement_rules){ __VA_ARGS__ })

/* Names of every length modulo 4, and enough of each to fill several vectors. */
enum { UNEVEN_COUNT = 600, UNEVEN_NAME_SIZE = 16 };

static size_t highest_murmur3(const struct member *members, struct slice key)
{
    size_t best = 0;
    uint64_t best_score = 0;
    for (size_t member = 0; member < UNEVEN_COUNT; member++) {
        char text[UNEVEN_NAME_SIZE + PLACEMENT_KEY_MAX];
        char *end = mempcpy(text + sprintf(text, "%s-", members[member].name), key.data, key.size);
        uint64_t score = hash_murmur3(slice_between(text, end));
        best = score > best_score ? member : best;
        best_score = MAX(score, best_score);
    }
    return best;
}

static void rendezvous_agrees_with_plain_murmur3_at_every_alignment(void **state)
{
    (void)state;
    char names[UNEVEN_COUNT][UNEVEN_NAME_SIZE], key[PLACEMENT_KEY_MAX];
    struct member *members = members_numbered(UNEVEN_COUNT);
    for (size_t i = 0; i < UNEVEN_COUNT; i++) {
        snprintf(names[i], sizeof names[i], "%zu%.*s", i, (int)(i % 5), "xxxx");
        members[i].name = names[i];
    }
    /* 0xff is never UTF-8, so it counts as itself. */
    for (size_t i = 0; i < sizeof key; i++)
        key[i] = (char)(i % 7 == 6 ? 0xff : hash_mix(i) % 128);
    struct placement *placement = members_place(RULES(.kind = PLACEMENT_RENDEZVOUS), members, UNEVEN_COUNT);
    for (size_t i = 0; i < 400; i++) {
        struct slice part = i < 8 ? (struct slice){ key, sizeof key - i } : (struct slice){ key + i, i % 23 };
        assert_int_equal(placement_owner(placement, part), highest_murmur3(members, part));
    }
    placement_free(placement);
    free(members);
}

/* U+0161 and "a" have the same low byte. */
static void of_two_names_that_always_tie_the_greater_has_the_share(void **state)
{
    (void)state;
    struct placement *placement =
        members_place(RULES(.kind = PLACEMENT_RENDEZVOUS), MEMBERS(NAMED("a"), NAMED("š")));
    size_t order[2];
    assert_int_equal(placement_owners(placement, SLICE("key"), order, 2), 2);
    assert_int_equal(order[0], 1);
    assert_true(placement_share(placement, 0) == 0 && placement_share(placement, 1) == 1);
    placement_free(placement);
}

static void natural_order_is_the_same_from_any_file_order(void **state)
{
    (void)state;
    static const struct member SORTED[] = {
        NAMED("-1"),
        NAMED("127.0.0.9:1"),
        NAMED("127.0.0.10:1"),
        NAMED("m"),
        NAMED("m7"),
        NAMED("m007a"),
        NAMED("m7b"),
        NAMED("m-2"),
        NAMED("m-10"),
        NAMED("n10000000000000000000"),
        NAMED("n9223372036854775807"),
        NAMED("é"),
    };
    enum { COUNT = COUNT_OF(SORTED) };
    struct placement *by_file = members_place(RULES(.kind = PLACEMENT_JUMP), SORTED, COUNT);
    for (uint64_t seed = 0; seed < 10; seed++) {
        struct member shuffled[COUNT] = { 0 };
        for (size_t i = 0; i < COUNT; i++) {
            size_t other = hash_mix(seed * COUNT + i) % (i + 1);
            shuffled[i] = shuffled[other];
            shuffled[other] = SORTED[i];
        }
        struct placement *natural =
            members_place(RULES(PLACEMENT_JUMP, .order = ORDER_NATURAL), shuffled, COUNT);
        for (size_t i = 0; i < 200; i++) {
            size_t expected[COUNT], found[COUNT];
            placement_owners(by_file, members_key(i), expected, COUNT);
            placement_owners(natural, members_key(i), found, COUNT);
            for (size_t rank = 0; rank < COUNT; rank++)
                assert_string_equal(shuffled[found[rank]].name, SORTED[expected[rank]].name);
        }
        placement_free(natural);
    }
    placement_free(by_file);
}

static void assert_same_order(const struct placement *one, struct slice key, const struct placement *other,
                              struct slice other_key)
{
    size_t expected[5], found[5];
    assert_int_equal(placement_owners(one, key, found, 5), 5);
    assert_int_equal(placement_owners(other, other_key, expected, 5), 5);
    assert_memory_equal(found, expected, sizeof found);
}

static void a_prefix_is_skipped_once_and_before_the_tag(void **state)
{
    (void)state;
    struct member *members = members_numbered(9);
    for (enum placement_kind kind = 0; kind < PLACEMENT_RANDOM; kind++) {
        struct placement *whole = members_place(RULES(kind, .hash_tag = ""), members, 9),
                         *plain =
                             members_place(RULES(kind, .hash_tag = "", .hash_skip_prefix = "p:"), members, 9),
                         *tagged = members_place(RULES(kind, .hash_tag = "{}", .hash_skip_prefix = "{p}"),
                                                 members, 9);
        assert_same_order(plain, SLICE("p:key"), whole, SLICE("key"));
        assert_same_order(plain, SLICE("p:p:key"), whole, SLICE("p:key"));
        assert_same_order(plain, SLICE("p:"), whole, SLICE(""));
        assert_same_order(plain, SLICE("p"), whole, SLICE("p"));
        assert_same_order(plain, SLICE("xp:key"), whole, SLICE("xp:key"));
        assert_same_order(tagged, SLICE("{p}a{tag}"), whole, SLICE("tag"));
        assert_true(placement_was_built_from(plain, &RULES(kind, .hash_tag = "", .hash_skip_prefix = "p:"),
                                             members, 9));
        assert_false(placement_was_built_from(plain, &RULES(kind, .hash_tag = ""), members, 9));
        placement_free(whole);
        placement_free(plain);
        placement_free(tagged);
    }
    free(members);
}

static void ch3_keeps_the_copies_of_keys_with_one_start_together(void **state)
{
    (void)state;
    struct member *members = members_numbered(9);
    struct placement *placement = members_place(RULES(.kind = PLACEMENT_CH3), members, 9);
    assert_same_order(placement, SLICE("key|#|a|#|b"), placement, SLICE("key"));
    assert_same_order(placement, SLICE("|#|a"), placement, SLICE(""));
    placement_free(placement);
    free(members);
}

/* Asserts that the layout has that text, and that the text is read as a layout that has it too. */
static void assert_described(struct placement_rules rules, const struct member *members, size_t count,
                             const char *expected)
{
    struct arena arena = { 0 };
    struct description descriptions[2] = { { rules, members, count, 1 } };
    assert_true(description_read(slice_of(expected), MB, &arena, &descriptions[1]));
    for (size_t i = 0; i < 2; i++) {
        struct text text = { 0 };
        description_write(&descriptions[i], &text);
        assert_string_equal(text_slice(&text).data, expected);
        text_free(&text);
    }
    arena_free(&arena);
}

#define B_THEN_A MEMBERS(NAMED("b"), NAMED("a"))
#define A "backend \"YQ== 0 - -\n"
#define B "backend \"Yg== 0 - -\n"
#define DEFAULT_PORT_AND_SOCKET MEMBERS({ .name = "a:11211", .label = "a" }, { .name = "/s", .label = "/s:" })

static void a_description_has_only_what_places_keys(void **state)
{
    (void)state;
    assert_described(RULES(PLACEMENT_JUMP, .order = ORDER_FILE, .hash_skip_prefix = ""), B_THEN_A,
                     "placement jump xxh3 1 0 \" -\n" B A);
    assert_described(RULES(PLACEMENT_JUMP, .order = ORDER_NATURAL, .hash_skip_prefix = "k"), B_THEN_A,
                     "placement jump xxh3 1 0 \" - order natural hash_skip_prefix \"aw==\n" A B);
    assert_described(RULES(.kind = PLACEMENT_CH3), B_THEN_A, "placement ch3 murmur64a 1 0 \" -\n" B A);
    assert_described(RULES(.kind = PLACEMENT_RENDEZVOUS), B_THEN_A,
                     "placement rendezvous murmur3 1 0 \" -\n" A B);
    assert_described(RULES(.kind = PLACEMENT_DALLI), B_THEN_A, "placement dalli crc32 1 0 \" -\n" B A);
    assert_described(
        RULES(PLACEMENT_KETAMA, .ketama_variant = KETAMA_LIBMEMCACHED), DEFAULT_PORT_AND_SOCKET,
        "placement ketama md5 1 0 \" -\nbackend \"YToxMTIxMQ== 0 \"YQ== -\nbackend \"L3M= 0 \"L3M6 -\n");
    assert_described(RULES(PLACEMENT_KETAMA, .ketama_variant = KETAMA_NPM), DEFAULT_PORT_AND_SOCKET,
                     "placement ketama md5 1 0 \" - ketama_variant npm\n"
                     "backend \"YToxMTIxMQ== 0 \"YQ== -\nbackend \"L3M= 0 \"L3M= -\n");
}

static void a_description_with_a_bad_option_is_refused(void **state)
{
    (void)state;
    static const char *const TEXTS[] = {
        "placement jump xxh3 1 0 \" - order\n" A,
        "placement jump xxh3 1 0 \" - order sideways\n" A,
        "placement jump xxh3 1 0 \" - order natural order natural\n" A,
        "placement jump xxh3 1 0 \" - order natural\n" A A,
        "placement jump xxh3 1 0 \" - hash_skip_prefix\n" A,
        "placement jump xxh3 1 0 \" - ketama_variant npm\n" A,
        "placement ketama md5 1 0 \" - ketama_variant other\n" A,
        "placement jump murmur64a 1 0 \" -\n" A,
        "placement ch3 md5 1 0 \" -\n" A,
        "placement dalli xxh3 1 0 \" -\n" A,
        "placement php-memcache crc32 1 0 \" -\nbackend \"YQ== 100000 - -\n",
    };
    struct arena arena = { 0 };
    struct description read;
    for (size_t i = 0; i < COUNT_OF(TEXTS); i++)
        assert_false(description_read(slice_of(TEXTS[i]), MB, &arena, &read));
    arena_free(&arena);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(rendezvous_agrees_with_plain_murmur3_at_every_alignment),
        cmocka_unit_test(of_two_names_that_always_tie_the_greater_has_the_share),
        cmocka_unit_test(natural_order_is_the_same_from_any_file_order),
        cmocka_unit_test(a_prefix_is_skipped_once_and_before_the_tag),
        cmocka_unit_test(ch3_keeps_the_copies_of_keys_with_one_start_together),
        cmocka_unit_test(a_description_has_only_what_places_keys),
        cmocka_unit_test(a_description_with_a_bad_option_is_refused),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
