/* The text codec decodes the same commands however their bytes are cut, and keeps to the client's limits. */
#include "base/text.h"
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
        for (size_t i = 0; i < decoded->key_count; i++)
            text_add(out, decoded->keys[i]);
        text_add(out, decoded->has_last_key ? SLICE("]") : SLICE(""));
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
        cmocka_unit_test(a_flush_waits_until_the_client_is_idle),
        cmocka_unit_test(http_is_fatal),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
