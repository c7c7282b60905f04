/* Known values of the hashes. tests/placement/ and test_takeover.py check them against other programs. */
#include <murmurhash.h>

#include "support/members.h"

#define DIGEST(id, literal) HASHES[id].digest(SLICE(literal))

static void published_values(void **state)
{
    (void)state;
    assert_int_equal(DIGEST(HASH_MURMUR3, ""), 0);
    assert_int_equal(DIGEST(HASH_MURMUR3, "abc"), 0xb3dd93fa);
    assert_int_equal(DIGEST(HASH_MURMUR3_64, "abc"), 0xb4963f3f3fad7867);
    assert_int_equal(DIGEST(HASH_XXH3, "abc"), 0x78af5f94892f3950);
    assert_int_equal(DIGEST(HASH_XXH64, "abc"), 0x44bc2cf5ad770999);
    assert_int_equal(DIGEST(HASH_CRC32, "123456789"), 0xcbf43926);
    assert_int_equal(DIGEST(HASH_CRC32_15BIT, "123456789"), 0x4bf4);
    assert_int_equal(DIGEST(HASH_CRC16, "123456789"), 0x31c3);
    assert_int_equal(DIGEST(HASH_CRC16, "key") % 16384, 12539);
    assert_int_equal(DIGEST(HASH_MD5, "abc"), 0x98500190);
    assert_int_equal(DIGEST(HASH_JAVA, "abc"), 96354);
    assert_int_equal(DIGEST(HASH_FNV1_32, "a"), 0x050c5d7e);
    assert_int_equal(DIGEST(HASH_FNV1A_32, "a"), 0xe40c292c);
    assert_int_equal(DIGEST(HASH_FNV1_64, "a"), 0x8601b7be);
    assert_int_equal(DIGEST(HASH_FNV1A_64, "a"), 0x8601ec8c);
    assert_int_equal(DIGEST(HASH_ONE_AT_A_TIME, "a"), 0xca2e9442);
}

static void murmur3_matches_the_library_at_every_size_and_alignment(void **state)
{
    (void)state;
    char bytes[320];
    for (uint32_t round = 0; round < 64; round++) {
        for (size_t i = 0; i < sizeof bytes; i++)
            bytes[i] = (char)hash_mix(round * sizeof bytes + i);
        for (unsigned size = 0; size <= 300; size++) {
            uint32_t expected, seed = round / 8 * 0x9e3779b9;
            lmmh_x86_32(bytes + round % 8, size, seed, &expected);
            assert_int_equal(murmur3_32((struct slice){ bytes + round % 8, size }, seed), expected);
        }
    }
}

static void fnv1a_mix_matches_java(void **state)
{
    (void)state;
    assert_int_equal(DIGEST(HASH_FNV1A_MIX, "node1"), 30888270);
    assert_int_equal(DIGEST(HASH_FNV1A_MIX, "node2"), 755731439);
    assert_int_equal(DIGEST(HASH_FNV1A_MIX, "node3"), 257246655);
    assert_int_equal(DIGEST(HASH_FNV1A_MIX, "太阳"), 1977106057);
    assert_int_equal(DIGEST(HASH_FNV1A_MIX, "月亮"), 1132637661);
    assert_int_equal(DIGEST(HASH_FNV1A_MIX, "星星"), 880019273);
}

static void java_reads_utf16_units_and_is_unsigned(void **state)
{
    (void)state;
    assert_int_equal(DIGEST(HASH_JAVA, "\xf0\x9f\x98\x80"), 31 * 0xd83d + 0xde00);
    assert_int_equal(DIGEST(HASH_JAVA, "\xf4\x8f\xbf\xbf"), 31 * 0xdbff + 0xdfff);
    assert_int_equal(DIGEST(HASH_JAVA, "a\0"), 31 * 'a');
    assert_int_equal(DIGEST(HASH_JAVA, "polygenelubricants"), 0x80000000);
}

#define BAD "\xef\xbf\xbd"

static void each_stray_byte_is_one_replacement_character(void **state)
{
    (void)state;
    static const char *const PAIRS[][2] = {
        { "\xff", BAD },
        { "x\x80z", "x" BAD "z" },
        { "\xe5\xa4", BAD BAD },                      /* cut short */
        { "\xe5\xa4z\xc3\xa9", BAD BAD "z\xc3\xa9" }, /* interrupted */
        { "\xc0\x80", BAD BAD },                      /* overlong */
        { "\xed\xa0\x80", BAD BAD BAD },              /* a surrogate */
        { "\xf4\x90\x80\x80", BAD BAD BAD BAD },      /* above U+10FFFF */
    };
    for (size_t i = 0; i < COUNT_OF(PAIRS); i++)
        for (enum hash_id id = HASH_JAVA; id <= HASH_FNV1A_MIX; id++)
            assert_int_equal(HASHES[id].digest(slice_of(PAIRS[i][0])),
                             HASHES[id].digest(slice_of(PAIRS[i][1])));
}

/* Shares are computed from `bits`, so it must be neither more nor less than a hash really has. */
static void each_hash_fills_its_bits(void **state)
{
    (void)state;
    for (const struct hash *hash = HASHES; hash->name; hash++) {
        uint64_t seen = 0;
        for (size_t i = 0; i < 1000; i++)
            seen |= hash->digest(members_key(i));
        assert_int_equal(seen, hash_max(hash));
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(published_values),
        cmocka_unit_test(murmur3_matches_the_library_at_every_size_and_alignment),
        cmocka_unit_test(fnv1a_mix_matches_java),
        cmocka_unit_test(java_reads_utf16_units_and_is_unsigned),
        cmocka_unit_test(each_stray_byte_is_one_replacement_character),
        cmocka_unit_test(each_hash_fills_its_bits),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
