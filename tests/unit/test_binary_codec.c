/* The binary codec makes the same commands however their bytes are cut, and never waits for a refused body.
 */
#include "base/text.h"
#include "protocol/binary.h"
#include "protocol/classic.h"
#include "proxy/binary_codec.h"
#include "support/slices.h"

enum {
    GET = 0x00,
    SET,
    ADD,
    REPLACE,
    DELETE,
    INCR,
    DECR,
    GETKQ = 0x0d,
    APPEND,
    SETQ = 0x11,
    TOUCH = 0x1c,
    GAT
};

#define NONE SLICE("")
#define FLAGS_7_EXPIRY_9 SLICE("\0\0\0\7\0\0\0\x09")
#define BY_2_FROM_5(expiry) SLICE("\0\0\0\0\0\0\0\2\0\0\0\0\0\0\0\5" expiry)

static size_t four_bytes(const void *context, struct slice key)
{
    return 4;
}

static const struct decode_limits ROOMY = { .room = 100, .is_idle = true, .max_value = four_bytes };

struct packet {
    uint8_t opcode;
    struct slice extras;
    const char *key, *value;
    uint8_t cas;
};

static void add_packet(struct text *bytes, struct packet packet)
{
    char header[BINARY_HEADER_SIZE] = { (char)BINARY_REQUEST_MAGIC, (char)packet.opcode };
    header[3] = (char)strlen(packet.key);
    header[4] = (char)packet.extras.size;
    header[11] = (char)(packet.extras.size + strlen(packet.key) + strlen(packet.value));
    header[23] = (char)packet.cas;
    text_add(bytes, (struct slice){ header, sizeof header });
    text_add(bytes, packet.extras);
    text_printf(bytes, "%s%s", packet.key, packet.value);
}

/* A command is followed by its classic form, if it may take one. */
static void describe(struct text *out, enum decode_result result, struct decoded *decoded)
{
    struct command classic, *command = &decoded->command;
    if (result == DECODED_KEYS) {
        for (size_t i = 0; i < decoded->key_count; i++)
            text_printf(out, "%s %.*s;", VERBS[command->verb].name.data, (int)decoded->keys[i].size,
                        decoded->keys[i].data);
    } else if (result == DECODED_COMMAND && verb_is_retrieval(command->verb)) {
        text_printf(out, "%s %.*s;", VERBS[command->verb].name.data, (int)command->key.size,
                    command->key.data);
    } else if (result == DECODED_COMMAND) {
        text_add(out, command->message.slice);
        if (command->may_be_classic && classic_exists(command)) {
            classic_compose(&classic, command);
            text_add(out, classic.message.slice);
            command_drop(&classic);
        }
        command_drop(command);
    } else {
        text_add(out, slice_after(decoded->answer, BINARY_HEADER_SIZE));
    }
}

/* Feeds the bytes in pieces of that size. Returns the most that the codec left in the input. */
static size_t assert_decodes(struct slice bytes, size_t piece, const char *expected)
{
    struct decoder decoder = { 0 };
    struct input input = { 0 };
    struct text out = { 0 };
    size_t most = 0;
    while (bytes.size) {
        size_t room = input_reserve(&input, decoder.expected), size = MIN(MIN(piece, bytes.size), room);
        input.end = mempcpy(input.end, bytes.data, size);
        bytes = slice_after(bytes, size);
        struct decoded decoded;
        for (enum decode_result result;
             (result = BINARY_CODEC.decode(&decoder, &input, &ROOMY, &decoded)) != DECODE_NEEDS_INPUT;) {
            assert_int_not_equal(result, DECODED_FATAL);
            describe(&out, result, &decoded);
        }
        most = MAX(most, input_size(&input));
    }
    assert_string_equal(text_slice(&out).data, expected);
    text_free(&out);
    input_clear(&input);
    heap_trim();
    return most;
}

TEST(each_request_becomes_its_command_in_whatever_pieces_it_arrives)
{
    const struct {
        struct packet packet;
        const char *commands;
    } cases[] = {
        { { GET, NONE, "a", "", 0 }, "gets a;" },
        { { GETKQ, NONE, "b", "", 0 }, "gets b;" },
        { { GET, NONE, "a b", "", 0 }, "mg YSBi b v f c\r\n" },
        { { GAT, SLICE("\0\0\0\1"), "k", "", 0 }, "gats k;" },
        { { TOUCH, SLICE("\xff\xff\xff\xff"), "k", "", 0 },
          "mg k f c T2147483647\r\ntouch k 2147483647\r\n" },
        { { SET, FLAGS_7_EXPIRY_9, "k", "v", 0 }, "ms k 1 c F7 T9 MS\r\nv\r\nset k 7 9 1\r\nv\r\n" },
        { { SETQ, FLAGS_7_EXPIRY_9, "k", "", 0 }, "set k 7 9 0\r\n\r\n" },
        { { SETQ, FLAGS_7_EXPIRY_9, "a b", "v", 0 }, "ms YSBi 1 b c F7 T9 MS\r\nv\r\n" },
        { { ADD, FLAGS_7_EXPIRY_9, "k", "v", 3 }, "ms k 1 c F7 T9 MR C3\r\nv\r\ncas k 7 9 1 3\r\nv\r\n" },
        { { APPEND, NONE, "k", "v", 0 }, "ms k 1 c MA\r\nv\r\nappend k 0 0 1\r\nv\r\n" },
        { { APPEND, NONE, "k", "v", 3 }, "ms k 1 c MA C3\r\nv\r\n" },
        { { REPLACE, FLAGS_7_EXPIRY_9, "k", "12345", 0 }, "Too large." },
        { { DELETE, NONE, "k", "", 0 }, "delete k\r\n" },
        { { DELETE, NONE, "k", "", 3 }, "md k C3\r\n" },
        { { INCR, BY_2_FROM_5("\0\0\0\1"), "k", "", 0 }, "ma k v c MI D2 N1 J5\r\n" },
        { { DECR, BY_2_FROM_5("\xff\xff\xff\xff"), "k", "", 0 }, "ma k v c MD D2\r\ndecr k 2\r\n" },
        { { 0x7f, SLICE("xy"), "k", "value", 0 }, "Unknown command" },
    };
    struct text bytes = { 0 }, expected = { 0 };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        add_packet(&bytes, cases[i].packet);
        text_add(&expected, slice_of(cases[i].commands));
    }
    for (size_t piece = 1; piece <= bytes.size; piece++)
        assert_decodes(text_slice(&bytes), piece, expected.data);
    text_free(&bytes);
    text_free(&expected);
}

TEST(a_value_that_is_too_large_is_dropped_as_it_arrives)
{
    char value[100] = { 0 };
    struct text bytes = { 0 };
    add_packet(&bytes, (struct packet){ APPEND, NONE, "k", memset(value, 'x', sizeof value - 1), 0 });
    add_packet(&bytes, (struct packet){ GET, NONE, "k", "", 0 });
    assert_int_equal(assert_decodes(text_slice(&bytes), 1, "Too large.gets k;"), BINARY_HEADER_SIZE);
    text_free(&bytes);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(each_request_becomes_its_command_in_whatever_pieces_it_arrives),
        cmocka_unit_test(a_value_that_is_too_large_is_dropped_as_it_arrives),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
