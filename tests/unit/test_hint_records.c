/*
 * The formats of hints, boards, lists and layouts. They are kept once released, so the texts here are fixed.
 */
#include <stdio.h>
#include <stdlib.h>

#include "placement/description.h"
#include "protocol/hint_records.h"
#include "support/members.h"
#include "support/slices.h"

#define NOTICE "notice 1772359200 1772359860 00000000000000aa 00000000000000bb"

static void assert_hint_line(struct hint hint, const char *expected)
{
    char line[HINT_LINE_MAX], key[HINT_LINE_MAX];
    struct slice written = { line, hint_write(&hint, line) };
    struct hint again;
    if (expected)
        assert_slice(written, slice_of(expected));
    assert_true(hint_read(written, key, &again));
    assert_true(again.kind == hint.kind && again.stand_in == hint.stand_in &&
                again.flush_time == hint.flush_time);
    assert_slice(again.key, hint.key);
}

TEST(ids_and_keys_are_as_released)
{
    assert_string_equal(record_key_of(RECORD_BOARD, record_pool_id("main")).text,
                        "chashd:1:board:7c61efd1a2115407");
    assert_string_equal(record_key_of(RECORD_LIST, record_target_id("main", "c")).text,
                        "chashd:1:list:e5a8f8e54837dd55");
    assert_string_equal(record_key_of(RECORD_CLAIM, 1).text, "chashd:1:claim:0000000000000001");
    assert_string_equal(record_key_of(RECORD_SEGMENT, 1).text, "chashd:1:hints:0000000000000001");
    assert_string_equal(record_key_of(RECORD_LAYOUT, UINT64_MAX).text, "chashd:1:layout:ffffffffffffffff");
}

TEST(each_kind_of_hint_is_read_as_it_was_written)
{
    char longest[KEY_MAX];
    memset(longest, 'k', sizeof longest);
    assert_hint_line((struct hint){ HINT_DELETE, .key = SLICE("a \n\0") }, "d YSAKAA==");
    assert_hint_line((struct hint){ HINT_STORE, SLICE("key"), .stand_in = 0xab }, "s a2V5 00000000000000ab");
    assert_hint_line((struct hint){ HINT_PASSED, .key = SLICE("key") }, "p a2V5");
    assert_hint_line((struct hint){ HINT_FLUSH, .flush_time = 1772359200 }, "flush 1772359200");
    assert_hint_line((struct hint){ .kind = HINT_OVERFLOW }, "overflow 0");
    assert_hint_line((struct hint){ HINT_STORE, { longest, sizeof longest }, .stand_in = UINT64_MAX }, NULL);
}

TEST(a_damaged_hint_is_refused)
{
    char too_long[HINT_LINE_MAX], bytes[KEY_MAX + 1], key[HINT_LINE_MAX];
    memset(bytes, 'k', sizeof bytes);
    too_long[hint_write(&(struct hint){ .key = { bytes, sizeof bytes } }, too_long)] = '\0';
    const char *lines[] = { "",
                            "d",
                            "d a2V",
                            "x a2V5",
                            "d a2V5 ab",
                            "d a2V5 00000000000000ab more",
                            "flush",
                            "flush -1",
                            "flush 99999999999",
                            "flush 0 00000000000000ab",
                            "d Y2hhc2hkOjE6aWQ=",
                            too_long };
    for (size_t i = 0; i < COUNT_OF(lines); i++)
        assert_false(hint_read(slice_of(lines[i]), key, &(struct hint){ 0 }));
}

static void assert_board(const char *text, bool is_untidy, const char *tidy)
{
    struct board board;
    struct text written = { 0 };
    board_read(slice_of(text), &board);
    board_write(&board, &written);
    assert_int_equal(board.is_untidy, is_untidy);
    assert_slice(text_slice(&written), slice_of(tidy));
    text_free(&written);
}

TEST(a_board_loses_only_what_is_damaged_or_repeated)
{
    assert_board("", false, "");
    assert_board(board_line_of(2).text, false, "hints 0000000000000002\n");
    assert_board("hints 0000000000000002\n" NOTICE " begun\n\nhints 0000000000000001\n", false,
                 NOTICE " begun\nhints 0000000000000001\nhints 0000000000000002\n");
    assert_board("hints 0000000000000002\nhints 0000000000000002\n", true, "hints 0000000000000002\n");
    assert_board("hints 12\nhints 0000000000000002\nhints 0000000000000003", true,
                 "hints 0000000000000002\n");
    assert_board(NOTICE " soon\n" NOTICE " waiting\n" NOTICE " begun\n", true, NOTICE " waiting\n");
}

TEST(a_board_has_a_limit)
{
    struct text text = { 0 };
    struct board board;
    for (uint64_t target = BOARD_TARGETS_MAX + 10; target > 0; target--)
        text_add(&text, slice_of(board_line_of(target).text));
    board_read(text_slice(&text), &board);
    assert_true(board.is_untidy && board.count == BOARD_TARGETS_MAX && board.targets[0] == 11);
    text_free(&text);
}

TEST(a_list_skips_damaged_lines)
{
    struct slice list =
        SLICE("junk\n0000000000000002\n\n000000000000000G\n0000000000000001\n0000000000000003");
    assert_int_equal(list_next(&list), 2);
    assert_int_equal(list_next(&list), 1);
    assert_int_equal(list_next(&list), 0);
}

/* Otherwise two proxies would replace each other's notice for ever. */
TEST(of_two_different_notices_exactly_one_outranks_the_other)
{
    struct notice notices[33] = { { 0 } };
    for (unsigned i = 0; i < 32; i++)
        notices[i + 1] =
            (struct notice){ 10 + (i & 1), 20 + (i >> 1 & 1), 1 + (i >> 2 & 1), 3 + (i >> 3 & 1), i >> 4 };
    for (size_t a = 0; a < COUNT_OF(notices); a++) {
        for (size_t b = 0; b < COUNT_OF(notices); b++)
            assert_int_equal(notice_outranks(&notices[a], &notices[b]) +
                                 notice_outranks(&notices[b], &notices[a]),
                             a != b);
    }
}

static uint64_t fingerprint(struct placement_rules rules, const struct member *members, size_t count)
{
    uint64_t result;
    assert_true(description_fingerprint(&(struct description){ rules, members, count, 1 }, &result));
    return result;
}

TEST(a_fingerprint_depends_on_where_keys_go_and_not_on_spelling)
{
    const struct placement_rules ring = { .kind = PLACEMENT_RING }, modulo = { .kind = PLACEMENT_MODULO };
    const struct placement_rules spelt_out = { PLACEMENT_RING, 4096, &HASHES[HASH_MURMUR3], "",
                                               .point_name = "{name}#{i}" };
    uint64_t plain = fingerprint(ring, MEMBERS(NAMED("a"), NAMED("b"), NAMED("c")));
    assert_int_equal(plain, 0x4374c69742662571);
    assert_int_equal(plain, fingerprint(spelt_out, MEMBERS(NAMED("c"), WEIGHTED("a", 1), NAMED("b"))));
    assert_int_not_equal(plain, fingerprint(ring, MEMBERS(NAMED("a"), NAMED("b"), WEIGHTED("c", 1.5))));
    assert_int_not_equal(fingerprint(modulo, MEMBERS(NAMED("a"), NAMED("b"))),
                         fingerprint(modulo, MEMBERS(NAMED("b"), NAMED("a"))));
}

static void assert_places_alike_when_read(struct placement_rules rules, const struct member *members,
                                          size_t count)
{
    struct text text = { 0 };
    struct arena arena = { 0 };
    struct description read;
    description_write(&(struct description){ rules, members, count, 2 }, &text);
    assert_true(description_read(text_slice(&text), SIZE_MAX, &arena, &read));
    assert_int_equal(read.copies, 2);
    struct placement *own = members_place(rules, members, count),
                     *other = members_place(read.rules, read.members, read.count);
    for (size_t i = 0; i < 2000; i++)
        assert_string_equal(members[placement_owner(own, members_key(i))].name,
                            read.members[placement_owner(other, members_key(i))].name);
    placement_free(own);
    placement_free(other);
    arena_free(&arena);
    text_free(&text);
}

TEST(a_layout_that_is_read_places_keys_as_the_one_that_was_written)
{
    for (enum placement_kind kind = 0; kind < PLACEMENT_RANDOM; kind++)
        assert_places_alike_when_read((struct placement_rules){ .kind = kind },
                                      MEMBERS(NAMED("z z"), NAMED("é"), NAMED("-")));
    assert_places_alike_when_read(
        (struct placement_rules){ PLACEMENT_RING, 7, &HASHES[HASH_CRC32], "y1", .point_name = "{i} {name}" },
        MEMBERS(WEIGHTED("b", 0.1), WEIGHTED("a", 2.5)));
    assert_places_alike_when_read((struct placement_rules){ .kind = PLACEMENT_KETAMA },
                                  MEMBERS({ "a:11211", "a", .weight = 3 }, NAMED("b")));
    assert_places_alike_when_read((struct placement_rules){ PLACEMENT_SLOTS, .hash_tag = "" },
                                  MEMBERS(SLOTTED("a", "0-99,9000"), NAMED("b")));
}

TEST(a_layout_that_is_damaged_or_too_large_is_refused)
{
    const char *texts[] = {
        "",
        "placement ring murmur3 1 4096 \" -\n",
        "placement ring murmur3 2 4096 \" -\nbackend \"YQ== 0 - -\n",
        "placement ring sha1 1 4096 \" -\nbackend \"YQ== 0 - -\n",
        "placement random murmur3 1 0 \" -\nbackend \"YQ== 0 - -\n",
        "placement ring murmur3 1 4096 \" -\nbackend - 0 - -\n",
        "placement ring murmur3 1 4096 \" -\nbackend \"YQ== nan - -\n",
        "placement ring murmur3 1 40000000 \" -\nbackend \"YQ== 0 - -\n",
    };
    struct arena arena = { 0 };
    struct description read;
    assert_true(description_read(SLICE("placement ring murmur3 1 4096 \" -\nbackend \"YQ== 0 - -\n"), MB,
                                 &arena, &read));
    for (size_t i = 0; i < COUNT_OF(texts); i++)
        assert_false(description_read(slice_of(texts[i]), MB, &arena, &read));
    arena_free(&arena);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(ids_and_keys_are_as_released),
        cmocka_unit_test(each_kind_of_hint_is_read_as_it_was_written),
        cmocka_unit_test(a_damaged_hint_is_refused),
        cmocka_unit_test(a_board_loses_only_what_is_damaged_or_repeated),
        cmocka_unit_test(a_board_has_a_limit),
        cmocka_unit_test(a_list_skips_damaged_lines),
        cmocka_unit_test(of_two_different_notices_exactly_one_outranks_the_other),
        cmocka_unit_test(a_fingerprint_depends_on_where_keys_go_and_not_on_spelling),
        cmocka_unit_test(a_layout_that_is_read_places_keys_as_the_one_that_was_written),
        cmocka_unit_test(a_layout_that_is_damaged_or_too_large_is_refused),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
