/* The text codec decodes the same commands however their bytes are cut, and keeps to the client's limits. */
#include "base/text.h"
#include "protocol/parse.h"
#include "proxy/text_codec.h"
#include "support/slices.h"

static size_t four_bytes(const void *context, struct slice key)
{
    return 4;
}

static const struct decode_limits ROOMY = { .room = 100, .is_idle = true, .max_value = four_bytes };

static void describe(struct text *out, enum decode_result result, struct decoded *decoded)
{
    if (result == DECODED_KEYS) {
        text_add(out, decoded->command_count ? SLICE("[") : SLICE("|"));
        for (size_t i = 0; i < decoded->key_count; i++) {
            text_add(out, i && decoded_ends_retrieval(decoded, i - 1) ? SLICE("[") : SLICE(""));
            text_add(out, decoded->keys[i]);
            text_add(out, decoded_ends_retrieval(decoded, i) ? SLICE("]") : SLICE(""));
        }
    } else if (result == DECODED_COMMAND) {
        text_add(out, decoded->command.key);
        text_add(out, SLICE(": "));
        text_add(out, decoded->command.message.slice);
        command_drop(&decoded->command);
    } else if (result == DECODED_QUIT) {
        text_add(out, SLICE("quit"));
    } else {
        text_add(out, decoded->answer);
    }
}

/* Feeds the bytes in pieces of that size. Returns why the decoding stopped. */
static enum decode_result assert_decodes(const char *bytes, size_t piece, struct decode_limits limits,
                                         const char *expected)
{
    struct decoder decoder = { 0 };
    struct input input = { 0 };
    struct text out = { 0 };
    enum decode_result result = DECODE_NEEDS_INPUT;
    for (struct slice rest = slice_of(bytes); rest.size && result == DECODE_NEEDS_INPUT;) {
        size_t room = input_reserve(&input, decoder.expected), size = MIN(MIN(piece, rest.size), room);
        input.end = mempcpy(input.end, rest.data, size);
        rest = slice_after(rest, size);
        struct decoded decoded;
        while ((result = TEXT_CODEC.decode(&decoder, &input, &limits, &decoded)) > DECODE_NEEDS_ROOM &&
               result != DECODED_FATAL)
            describe(&out, result, &decoded);
    }
    assert_string_equal(text_slice(&out).data, expected);
    text_free(&out);
    input_clear(&input);
    heap_trim();
    return result;
}

TEST(the_pieces_in_which_bytes_arrive_do_not_matter)
{
    static const char BYTES[] = "get a  b\r\n"
                                "set  k 0 0 2 noreply\r\nxy\r\n"
                                "set big 0 0 9\r\nget lost\n\r\n"
                                "set k x 0 4\r\nmn\r\n\r\n"
                                "mg Zm9v b v\r\n"
                                "mn\r\n"
                                "quit\r\n";
    static const char EXPECTED[] = "[ab]"
                                   "k: set k 0 0 2\r\nxy\r\n"
                                   "SERVER_ERROR object too large for cache\r\n"
                                   "CLIENT_ERROR bad command line format\r\n"
                                   "foo: mg Zm9v b v\r\n"
                                   "MN\r\n"
                                   "quit";
    for (size_t piece = 1; piece < sizeof BYTES; piece++)
        assert_int_equal(assert_decodes(BYTES, piece, ROOMY, EXPECTED), DECODE_NEEDS_INPUT);
}

TEST(a_retrieval_comes_in_batches_that_fit_the_room)
{
    struct decode_limits limits = ROOMY;
    limits.room = 2;
    assert_decodes("get a b c d e\r\nget f\r\n", SIZE_MAX, limits, "[ab|cd|e][f]");
    limits.room = 0;
    assert_int_equal(assert_decodes("get a\r\n", SIZE_MAX, limits, ""), DECODE_NEEDS_ROOM);
}

TEST(a_run_of_gets_ends_at_the_room_and_at_any_other_line)
{
    static const char BYTES[] = "get a\r\nget b\r\nget c\r\ngets d\r\nget e f\r\nget g\nget \r\nget h\r\n";
    struct decode_limits limits = ROOMY;
    for (limits.room = 2; limits.room < 5; limits.room++)
        assert_decodes(BYTES, SIZE_MAX, limits, "[a][b][c][d][ef][g]ERROR\r\n[h]");
    limits.needs_login = true;
    assert_decodes("get a\r\n", SIZE_MAX, limits, ERROR_UNAUTHENTICATED);
}

/* Tries every byte at every place of keys around the sizes at which the search changes. */
TEST(a_single_get_is_read_as_the_parser_reads_it)
{
    static const size_t SIZES[] = { 1, 7, 8, 9, 16, 17, KEY_MAX, KEY_MAX + 1 };
    char line[KEY_MAX + 16] = "get ", *key = line + strlen("get ");
    for (const size_t *size = SIZES; size < SIZES + COUNT_OF(SIZES); size++) {
        for (size_t i = 0; i < *size * 256; i++) {
            memset(key, 'k', *size);
            key[i / 256] = (char)i;
            struct slice whole = slice_between(line, mempcpy(key + *size, "\r\n", 2)), rest = whole, found;
            bool is_taken = parse_single_get(&rest, VERB_GET, &found);
            assert_int_equal(is_taken, (uint8_t)i > ' ' && *size <= KEY_MAX);
            assert_int_equal(rest.size, is_taken ? 0 : whole.size);
            if (!is_taken)
                continue;
            struct parsed_line parsed;
            parse_line(whole, &parsed);
            assert_null(parsed.error);
            assert_slice(found, parsed.command.key);
        }
    }
}

TEST(a_flush_waits_until_the_client_is_idle)
{
    struct decode_limits limits = ROOMY;
    assert_decodes("flush_all\r\n", SIZE_MAX, limits, ": flush_all\r\n");
    limits.is_idle = false;
    assert_int_equal(assert_decodes("mn\r\nflush_all\r\nmn\r\n", SIZE_MAX, limits, "MN\r\n"),
                     DECODE_NEEDS_ROOM);
}

TEST(http_is_fatal)
{
    assert_int_equal(assert_decodes("GET / HTTP/1.1\r\n", SIZE_MAX, ROOMY, ""), DECODED_FATAL);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_pieces_in_which_bytes_arrive_do_not_matter),
        cmocka_unit_test(a_retrieval_comes_in_batches_that_fit_the_room),
        cmocka_unit_test(a_run_of_gets_ends_at_the_room_and_at_any_other_line),
        cmocka_unit_test(a_single_get_is_read_as_the_parser_reads_it),
        cmocka_unit_test(a_flush_waits_until_the_client_is_idle),
        cmocka_unit_test(http_is_fatal),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
