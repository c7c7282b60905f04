/* Words, numbers and base64: what a line is made of. */
#include <ctype.h>
#include <errno.h>
#include <stdlib.h>

#include "protocol/base64.h"
#include "protocol/words.h"
#include "support/slices.h"

TEST(only_spaces_part_words)
{
    struct slice rest = SLICE("  a\tb\r  c ");
    assert_slice(word_next(&rest), SLICE("a\tb\r"));
    assert_slice(word_next(&rest), SLICE("c"));
    assert_slice(word_next(&rest), SLICE(""));
    assert_int_equal(rest.size, 0);
}

static bool ends_well(const char *word, const char *end)
{
    return errno == 0 && end != word && (*end == '\0' || isspace((unsigned char)*end));
}

static enum number_status status_of(bool is_valid, bool is_exact)
{
    if (!is_valid)
        return NUMBER_MALFORMED;
    return is_exact ? NUMBER_EXACT : NUMBER_WRAPPED;
}

/* memcached 1.6.18 calls the C library, so that is the judge. */
static void check_against_libc(const char *word)
{
    char *end;
    errno = 0;
    long long wide = strtoll(word, &end, 10);
    bool is_valid = ends_well(word, end);
    int32_t int32 = 0;
    assert_int_equal(word_to_int32(slice_of(word), &int32), status_of(is_valid, wide == (int32_t)wide));
    assert_true(!is_valid || int32 == (int32_t)wide);

    errno = 0;
    uint64_t expected = strtoull(word, &end, 10), uint64 = 0;
    is_valid = ends_well(word, end) && (expected <= INT64_MAX || !strchr(word, '-'));
    uint32_t uint32 = 0;
    bool is_exact = expected == 0 || word[strspn(word, "\t\r\v")] != '-';
    assert_int_equal(word_to_uint64(slice_of(word), &uint64), status_of(is_valid, is_exact));
    assert_int_equal(word_to_uint32(slice_of(word), &uint32),
                     status_of(is_valid, is_exact && expected <= UINT32_MAX));
    assert_true(!is_valid || (uint64 == expected && uint32 == (uint32_t)expected));
}

TEST(numbers_are_read_as_the_c_library_reads_them)
{
    const char *const edges[] = { "", "-", "+", "\t", "\r", "\v-", "-+", "x", "\t-", "0", "\xb2" };
    const char *const digits[] = { "",
                                   "0",
                                   "7",
                                   "2147483647",
                                   "2147483648",
                                   "4294967296",
                                   "9223372036854775807",
                                   "9223372036854775808",
                                   "9223372036854775809",
                                   "18446744073709551615",
                                   "18446744073709551616",
                                   "00000000000000000000000001" };
    for (size_t before = 0; before < COUNT_OF(edges); before++) {
        for (size_t middle = 0; middle < COUNT_OF(digits); middle++) {
            for (size_t after = 0; after < COUNT_OF(edges); after++) {
                char word[64];
                stpcpy(stpcpy(stpcpy(word, edges[before]), digits[middle]), edges[after]);
                check_against_libc(word);
            }
        }
    }
}

TEST(base64_round_trips_every_size_and_byte)
{
    char bytes[256], encoded[400], decoded[400];
    for (size_t i = 0; i < sizeof bytes; i++)
        bytes[i] = (char)(i * 167);
    for (size_t size = 1; size <= sizeof bytes; size++) {
        struct slice key = { bytes, size }, text = { encoded, base64_encode(key, encoded) };
        assert_int_equal(text.size, (size + 2) / 3 * 4);
        assert_slice(((struct slice){ decoded, base64_decode(text, decoded) }), key);
    }
}

TEST(base64_is_as_lenient_as_memcached)
{
    const char *const cases[][2] = { { "YWJj", "abc" }, { "Y!W-Jj\t", "abc" }, { "YQ==YQ==", "a" },
                                     { "YR==", "a" },   { "YQ", "" },          { "YQ==Y", "" },
                                     { "Y===", "" },    { "!!!!", "" },        { "", "" } };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        char decoded[16];
        size_t size = base64_decode(slice_of(cases[i][0]), decoded);
        assert_slice(((struct slice){ decoded, size }), slice_of(cases[i][1]));
    }
}

TEST(base64_is_needed_only_for_bytes_that_end_a_word)
{
    for (int byte = 0; byte < 256; byte++) {
        char key[] = { 'a', (char)byte };
        assert_int_equal(base64_is_needed((struct slice){ key, 2 }),
                         byte == 0 || byte == ' ' || byte == '\n');
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(only_spaces_part_words),
        cmocka_unit_test(numbers_are_read_as_the_c_library_reads_them),
        cmocka_unit_test(base64_round_trips_every_size_and_byte),
        cmocka_unit_test(base64_is_as_lenient_as_memcached),
        cmocka_unit_test(base64_is_needed_only_for_bytes_that_end_a_word),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
