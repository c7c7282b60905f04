/* Text for people: UTF-8, escaping, growing strings and error messages. */
#include "base/error.h"
#include "base/text.h"
#include "base/utf8.h"
#include "support/slices.h"

TEST(utf8_is_decoded_at_the_edges_of_each_size)
{
    const struct {
        const char *text;
        uint32_t code_point;
    } cases[] = { { "\x7f", 0x7f },
                  { "\xc2\x80", 0x80 },
                  { "\xdf\xbf", 0x7ff },
                  { "\xe0\xa0\x80", 0x800 },
                  { "\xef\xbf\xbf", 0xffff },
                  { "\xf0\x90\x80\x80", 0x10000 },
                  { "\xf4\x8f\xbf\xbf", 0x10ffff } };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        uint32_t code_point = 0;
        assert_int_equal(utf8_decode(slice_of(cases[i].text), &code_point), strlen(cases[i].text));
        assert_int_equal(code_point, cases[i].code_point);
    }
}

TEST(malformed_utf8_is_refused)
{
    const char *const cases[] = { "",
                                  "\x80",
                                  "\xc0\x80",
                                  "\xc2",
                                  "\xc2z",
                                  "\xe0\x9f\xbf",
                                  "\xed\xa0\x80",
                                  "\xf0\x8f\xbf\xbf",
                                  "\xf4\x90\x80\x80",
                                  "\xf8\x88\x80\x80\x80",
                                  "\xff" };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        uint32_t code_point;
        assert_int_equal(utf8_decode(slice_of(cases[i]), &code_point), 0);
    }
}

static void assert_escaped(struct slice text, enum escape_style style, const char *expected)
{
    struct text out = { 0 };
    text_add_escaped(&out, text, style);
    assert_string_equal(out.data, expected);
    text_free(&out);
}

TEST(each_style_escapes_what_would_break_its_place)
{
    const struct slice hostile = SLICE("é \"\\\n\0\x1b\xc2\x9b\xff");
    assert_escaped(hostile, ESCAPE_TEXT, "é \"\\\\\\x0a\\x00\\x1b\\xc2\\x9b\\xff");
    assert_escaped(hostile, ESCAPE_RECEIVED, "é \"\\\\x0a\\x00\\x1b\\xc2\\x9b\\xff");
    assert_escaped(SLICE("a b\r\\"), ESCAPE_WORD, "a\\x20b\\x0d\\\\");
    assert_escaped(SLICE("é \"\\\n\xff"), ESCAPE_QUOTED, "é \\\"\\\\\\u000a\\\\xff");
    assert_escaped(SLICE("é \"\\\n"), ESCAPE_LABEL, "é \\\"\\\\\\\\x0a");
}

TEST(text_that_looks_like_an_escape_differs_from_that_escape)
{
    assert_escaped(SLICE("\\x1b\x1b"), ESCAPE_TEXT, "\\\\x1b\\x1b");
    assert_escaped(SLICE("\\u001b\x1b"), ESCAPE_QUOTED, "\\\\u001b\\u001b");
    assert_escaped(SLICE("\\x1b\x1b\\x1"), ESCAPE_LABEL, "\\\\x5cx1b\\\\x1b\\\\x1");
}

TEST(characters_that_hide_or_reorder_text_are_spelled_out)
{
    const uint32_t hidden[] = { 0xad,   0x61c,  0x200b, 0x200e, 0x200f, 0x2028, 0x2029,
                                0x202a, 0x202e, 0x2066, 0x2069, 0xfeff, 0xe0041 };
    const uint32_t visible[] = { ' ', '~', 0xa0, 0x5d0, 0x61b, 0x627, 0x2010, 0x2027, 0x2070, 0x1f600 };
    for (size_t i = 0; i < COUNT_OF(hidden); i++)
        assert_true(is_hidden_character(hidden[i]));
    for (size_t i = 0; i < COUNT_OF(visible); i++)
        assert_false(is_hidden_character(visible[i]));

    const struct slice text = SLICE("\u200f\U000e0041");
    assert_escaped(text, ESCAPE_TEXT, "\\xe2\\x80\\x8f\\xf3\\xa0\\x81\\x81");
    assert_escaped(text, ESCAPE_RECEIVED, "\\xe2\\x80\\x8f\\xf3\\xa0\\x81\\x81");
    assert_escaped(text, ESCAPE_QUOTED, "\\u200f\\udb40\\udc41");
    assert_escaped(SLICE("\u200f"), ESCAPE_LABEL, "\\\\xe2\\\\x80\\\\x8f");
}

TEST(escaping_never_cuts_a_character_in_half)
{
    const size_t sizes[] = { 0, 1, 1, 3, 3, 3, 3, 7 };
    for (size_t room = 1; room <= COUNT_OF(sizes); room++) {
        char out[COUNT_OF(sizes)];
        assert_int_equal(escape(SLICE("aé\n"), ESCAPE_TEXT, out, room), sizes[room - 1]);
        assert_int_equal(strlen(out), sizes[room - 1]);
    }
}

TEST(a_text_grows_and_stays_a_string)
{
    struct text text = { 0 };
    assert_slice(text_slice(&text), SLICE(""));
    text_add_escaped(&text, SLICE("\1\2"), ESCAPE_QUOTED);
    text_add(&text, SLICE("="));
    text_printf(&text, "%05000d", 7);
    assert_true(slice_starts_with(text_slice(&text), SLICE("\\u0001\\u0002=000")));
    assert_int_equal(text.size, 5013);
    assert_string_equal(text.data + 5011, "07");
    text_free(&text);
    assert_int_equal(text.size, 0);
}

TEST(a_failed_text_takes_nothing_more)
{
    struct text text = { .failed = true };
    text_add(&text, SLICE("a"));
    text_printf(&text, "%d", 1);
    text_add_escaped(&text, SLICE("b"), ESCAPE_TEXT);
    assert_null(text.data);
}

TEST(an_error_gains_context_and_is_cut_to_fit)
{
    struct error error;
    assert_false(FAIL(&error, "100%% of %d", 3));
    error_prefix(&error, "pool %s", "main");
    assert_string_equal(error.message, "pool main: 100% of 3");
    error_prefix(&error, "%2000d", 1);
    assert_int_equal(strlen(error.message), sizeof error.message - 1);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(utf8_is_decoded_at_the_edges_of_each_size),
        cmocka_unit_test(malformed_utf8_is_refused),
        cmocka_unit_test(each_style_escapes_what_would_break_its_place),
        cmocka_unit_test(text_that_looks_like_an_escape_differs_from_that_escape),
        cmocka_unit_test(characters_that_hide_or_reorder_text_are_spelled_out),
        cmocka_unit_test(escaping_never_cuts_a_character_in_half),
        cmocka_unit_test(a_text_grows_and_stays_a_string),
        cmocka_unit_test(a_failed_text_takes_nothing_more),
        cmocka_unit_test(an_error_gains_context_and_is_cut_to_fit),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
