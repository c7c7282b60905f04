/*
 * Gives the input to a codec as a client's bytes, whole and then in pieces. Its first byte picks the size of
 * the pieces and whether there has been a login, and the next picks the codec.
 *
 * The outcome must not depend on the pieces. Nothing runs before a login, and little is buffered. A binary
 * request must become a command that parses, and each reply that fits it must become whole packets.
 */
#undef NDEBUG
#include <assert.h>

#include "base/text.h"
#include "protocol/binary.h"
#include "protocol/classic.h"
#include "protocol/long_key.h"
#include "protocol/parse.h"
#include "proxy/binary_codec.h"
#include "proxy/text_codec.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

enum { MAX_VALUE = 64 };

static size_t max_value(const void *context, struct slice key)
{
    return MAX_VALUE;
}

/* `size` is that of the head and the body together. */
static void check_response(struct slice head, size_t size, struct tag tag)
{
    assert(head.size >= BINARY_HEADER_SIZE);
    struct binary_header header = binary_read_header(head.data);
    assert(header.magic == BINARY_RESPONSE_MAGIC && header.opcode == tag.opcode &&
           header.opaque == tag.opaque);
    assert(binary_packet_size(&header) == size && binary_value_offset(&header) <= size);
}

static void check_outcome(struct ended ended, const struct outcome *outcome)
{
    struct encoded encoded = { 0 };
    ended.outcome = outcome;
    ended.failure = outcome->failure;
    BINARY_CODEC.encode(&ended, &encoded);
    if (encoded.head.size || !BINARY_OPERATIONS[ended.tag.opcode].is_quiet)
        check_response(encoded.head, encoded.head.size + encoded.body.slice.size, ended.tag);
}

static void check_replies(const struct command *command, struct tag tag)
{
    static const char *const REPLIES[] = {
        "STORED\r\n",       "NOT_STORED\r\n",
        "EXISTS\r\n",       "NOT_FOUND\r\n",
        "DELETED\r\n",      "TOUCHED\r\n",
        "12 \r\n",          "OK\r\n",
        "HD c1 f2\r\n",     "VA 1 c1 f2\r\n7\r\n",
        "VA 0\r\n\r\n",     "EN\r\n",
        "NS\r\n",           "EX c0\r\n",
        "NF\r\n",           "ERROR\r\n",
        "CLIENT_ERROR\r\n", "SERVER_ERROR out of memory\r\n",
    };
    const struct ended ended = { command, tag, .failure = FAILURE_NONE };
    check_outcome(ended, &(struct outcome){ .failure = FAILURE_DOWN });
    for (size_t i = 0; i < COUNT_OF(REPLIES); i++) {
        struct outcome outcome = { 0 };
        if (reply_parse_answer(slice_of(REPLIES[i]), command, &outcome.reply) == REPLY_COMPLETE &&
            reply_fits(&outcome.reply, command))
            check_outcome(ended, &outcome);
    }
}

static void check_message(const struct command *command)
{
    struct parsed_line sent;
    struct slice value = parse_own_message(command, &sent);
    assert(!sent.error && !sent.command.is_quiet && value.size <= MAX_VALUE);
    assert(value.data + sent.value_size == slice_end(command->message.slice));
    assert(sent.command.verb == command->verb && sent.command.writes == command->writes);
    assert(slice_equals(sent.command.key, command->key));
}

static void check_hit(struct command command, struct slice key, struct tag tag)
{
    struct text reply = { 0 };
    struct outcome hit = { 0 };
    command.key = key;
    assert(command.key.size > 0 && command.key.size <= KEY_MAX && !base64_is_needed(command.key));
    text_printf(&reply, "VALUE %.*s 1 2 3\r\nab\r\n", (int)command.key.size, command.key.data);
    assert(reply_parse_answer(text_slice(&reply), &command, &hit.reply) == REPLY_COMPLETE);
    const struct ended ended = { &command, tag, .failure = FAILURE_NONE };
    check_outcome(ended, &hit);
    check_outcome(ended, &OUTCOME_MISS);
    text_free(&reply);
}

static void check_command(const struct decoded *decoded)
{
    const struct command *command = &decoded->command;
    struct command classic;
    if (verb_is_retrieval(command->verb))
        check_hit(*command, command->key, decoded->tags[0]);
    if (verb_is_retrieval(command->verb) || command->verb == VERB_STATS)
        return; /* neither sends a message of its own */
    check_message(command);
    check_replies(command, decoded->tags[0]);
    if (!command->may_be_classic || !classic_exists(command))
        return;
    classic_compose(&classic, command);
    check_message(&classic);
    check_replies(&classic, decoded->tags[0]);
    command_drop(&classic);
}

/* One client, and all that has been decoded for it. */
struct run {
    const struct codec *codec;
    struct decode_limits limits;
    struct decoder decoder;
    struct input input;
    struct text decoded;
};

static void take(struct run *run, enum decode_result result, struct decoded *decoded)
{
    bool is_binary = run->codec == &BINARY_CODEC;
    assert(!run->limits.needs_login || result == DECODED_LOGIN || result == DECODED_LOGIN_STEP ||
           result == DECODED_REFUSED || result == DECODED_FATAL || result == DECODED_QUIT);
    if (result == DECODED_KEYS) {
        for (size_t i = 0; i < decoded->key_count; i++) {
            text_add(&run->decoded, decoded->keys[i]);
            if (is_binary)
                check_hit(decoded->command, decoded->keys[i], decoded->tags[i]);
        }
    } else if (result == DECODED_COMMAND) {
        bool is_retrieval = verb_is_retrieval(decoded->command.verb);
        text_add(&run->decoded, is_retrieval ? decoded->command.key : decoded->command.message.slice);
        if (is_binary)
            check_command(decoded);
        command_drop(&decoded->command);
    } else {
        text_add(&run->decoded, decoded->answer);
    }
    if (result == DECODED_LOGIN) {
        run->limits.needs_login = !slice_equals(decoded->login.password, SLICE("pw"));
        decoder_skip(&run->decoder, &run->input, decoded->login_size);
    }
}

/* Returns false if the client is to be closed. */
static bool decode_all(struct run *run)
{
    struct decoded decoded;
    enum decode_result result;
    while ((result = run->codec->decode(&run->decoder, &run->input, &run->limits, &decoded)) !=
           DECODE_NEEDS_INPUT) {
        assert(result != DECODE_NEEDS_ROOM);
        take(run, result, &decoded);
        if (result == DECODED_FATAL || result == DECODED_QUIT)
            return false;
    }
    assert(!run->limits.needs_login || input_size(&run->input) < LOGIN_INPUT_MAX);
    return true;
}

/* Each piece ends its block, so that a read past it is seen. */
static void append_piece(struct input *input, struct slice piece)
{
    struct slice rest = input_slice(input);
    struct block *block = block_new(rest.size + piece.size);
    assert(block);
    char *start = block->data + block->capacity - rest.size - piece.size;
    char *end = mempcpy(rest.size ? mempcpy(start, rest.data, rest.size) : start, piece.data, piece.size);
    input_clear(input);
    *input = (struct input){ block, start, end };
}

static struct text decode_in_pieces(struct slice bytes, size_t piece, bool has_passwords)
{
    struct run run = { .codec = (uint8_t)bytes.data[0] == BINARY_REQUEST_MAGIC ? &BINARY_CODEC : &TEXT_CODEC,
                       .limits = { .room = 3,
                                   .is_idle = true,
                                   .has_passwords = has_passwords,
                                   .needs_login = has_passwords,
                                   .max_value = max_value } };
    do {
        size_t size = MIN(piece, bytes.size);
        append_piece(&run.input, (struct slice){ bytes.data, size });
        bytes = slice_after(bytes, size);
    } while (decode_all(&run) && bytes.size);
    input_clear(&run.input);
    return run.decoded;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    if (size < 2)
        return 0;
    struct slice bytes = { (const char *)data + 1, size - 1 };
    struct text whole = decode_in_pieces(bytes, SIZE_MAX, data[0] & 1);
    struct text pieces = decode_in_pieces(bytes, 1 + data[0] / 2, data[0] & 1);
    assert(slice_equals(text_slice(&whole), text_slice(&pieces)));
    text_free(&whole);
    text_free(&pieces);
    assert(heap_in_use() == 0);
    heap_trim();
    return 0;
}
