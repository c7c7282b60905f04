/* Checks a request in the order in which memcached does, so that one with two faults gets the same error. */
#include "proxy/binary_codec.h"

#include "protocol/binary_request.h"
#include "protocol/binary_response.h"
#include "protocol/long_key.h"
#include "report/snapshot.h"

/* memcached's limit on an item, however it is set up. It does not try to skip a larger body. */
#define BODY_MAX GB

/* Room for a login, and for the name of a user to act as. */
enum { SASL_MESSAGE_MAX = 2 * LOGIN_USER_MAX + LOGIN_PASSWORD_MAX + 2 };

_Static_assert(BINARY_HEADER_SIZE + KEY_MAX + SASL_MESSAGE_MAX < LOGIN_INPUT_MAX, "a login must fit");
_Static_assert((int)BINARY_HEAD_MAX <= (int)DECODED_ANSWER_MAX &&
                   (int)BINARY_HEAD_MAX <= (int)BACKEND_LINE_MAX,
               "a response must fit the buffers");

/* The arguments of one call to decode, and the header at the front of the input. */
struct call {
    struct decoder *decoder;
    struct input *input;
    const struct decode_limits *limits;
    struct decoded *decoded;
    struct binary_header header;
};

static const struct binary_operation *operation_of(const struct binary_header *header)
{
    return &BINARY_OPERATIONS[header->opcode];
}

static struct binary_echo echo_of(const struct binary_header *header)
{
    return (struct binary_echo){ header->opcode, header->opaque, SLICE("") };
}

/* Returns whether that much of the packet has arrived. */
static bool has_arrived(const struct call *call, size_t size)
{
    call->decoder->expected = input_size(call->input) < size ? size : 0;
    return !call->decoder->expected;
}

static void skip_packet(const struct call *call)
{
    decoder_skip(call->decoder, call->input, binary_packet_size(&call->header));
}

static void give_message(const struct call *call, enum binary_status status, struct slice message)
{
    const struct binary_echo echo = echo_of(&call->header);
    call->decoded->answer = binary_write_message(&echo, status, message, call->decoded->answer_copy);
}

static void give_error(const struct call *call, enum binary_status status)
{
    const struct binary_echo echo = echo_of(&call->header);
    call->decoded->answer = binary_write_error(&echo, status, call->decoded->answer_copy);
}

static enum decode_result refuse(const struct call *call, enum binary_status status,
                                 enum decode_result result)
{
    give_error(call, status);
    skip_packet(call);
    return result;
}

static enum decode_result refuse_for_lack_of_memory(const struct call *call)
{
    const struct binary_echo echo = echo_of(&call->header);
    call->decoded->answer = binary_write_failure(&echo, FAILURE_RESOURCES, call->decoded->answer_copy);
    skip_packet(call);
    return DECODED_REFUSED;
}

static enum decode_result give_fatal(const struct call *call, enum binary_status status, const char *reason)
{
    give_error(call, status);
    call->decoded->reason = reason;
    return DECODED_FATAL;
}

/* The packet at the front of the input, which has arrived as far as it is used. */
static struct binary_request request_of(const struct call *call)
{
    const struct binary_header *header = &call->header;
    const char *packet = call->input->start, *value = packet + binary_value_offset(header);
    return (struct binary_request){ *header,
                                    packet + BINARY_HEADER_SIZE,
                                    { value - header->key_size, header->key_size },
                                    { value, binary_packet_size(header) - binary_value_offset(header) } };
}

/* Returns the key of the get that starts `rest`, if that has arrived and a `gets` can name it. */
static inline struct slice plain_get_key(struct slice rest, struct binary_header *header)
{
    if (rest.size <= BINARY_HEADER_SIZE)
        return SLICE("");
    *header = binary_read_header(rest.data);
    struct slice key = { rest.data + BINARY_HEADER_SIZE, header->key_size };
    const struct binary_operation *operation = operation_of(header);
    bool is_get = header->magic == BINARY_REQUEST_MAGIC && operation->is_known && operation->verb == VERB_GET;
    bool is_only_key = header->extras_size == 0 && header->body_size == key.size && key.size <= KEY_MAX;
    if (!is_get || !is_only_key || binary_packet_size(header) > rest.size || base64_is_needed(key))
        return SLICE("");
    return key;
}

/* A binary multiget is a run of gets. They are taken together, so that they are routed as a text one is. */
static size_t take_gets(struct input *input, size_t room, struct decoded *decoded)
{
    struct slice rest = input_slice(input), key;
    struct binary_header header;
    size_t count = 0, most = MIN(room, (size_t)DECODED_KEYS_MAX);
    for (; count < most && (key = plain_get_key(rest, &header)).size; count++) {
        decoded->keys[count] = key;
        decoded->tags[count] = (struct tag){ VERB_GET, header.opcode, .opaque = header.opaque };
        rest = slice_after(rest, BINARY_HEADER_SIZE + key.size);
    }
    input->start += input_size(input) - rest.size;
    return count;
}

static enum decode_result give_command(const struct call *call, const struct binary_request *request)
{
    const struct binary_header *header = &call->header;
    uint8_t long_key_size = request->key.data == call->decoded->key_copy ? (uint8_t)header->key_size : 0;
    binary_request_translate(request, &call->decoded->command);
    call->decoded->tags[0] =
        (struct tag){ binary_counted_verb(header), header->opcode, long_key_size, header->opaque };
    skip_packet(call);
    return DECODED_COMMAND;
}

/* Returns the short name, with the long key after it for the response. It is empty if memory runs out. */
static struct slice shorten(struct slice key, struct decoded *decoded)
{
    struct slice name = long_key_shorten(key, decoded->key_copy);
    memcpy(decoded->key_copy + name.size, key.data, key.size);
    return name;
}

static enum decode_result decode_keyed(const struct call *call)
{
    struct decoded *decoded = call->decoded;
    enum verb verb = operation_of(&call->header)->verb;
    struct binary_request request = request_of(call);
    if (key_is_long(request.key) && !(request.key = shorten(request.key, decoded)).size)
        return refuse_for_lack_of_memory(call);
    if (!verb_has_value(verb))
        return give_command(call, &request);
    if (request.value.size > call->limits->max_value(call->limits->context, request.key)) {
        decoded->command = (struct command){ .verb = verb, .key = request.key };
        decoded->value_size = request.value.size;
        return refuse(call, STATUS_TOO_LARGE, DECODED_TOO_LARGE);
    }
    return has_arrived(call, binary_packet_size(&call->header)) ? give_command(call, &request)
                                                                : DECODE_NEEDS_INPUT;
}

/* For noop, version and quit. */
static enum decode_result decode_local(const struct call *call)
{
    const struct binary_operation *operation = operation_of(&call->header);
    call->decoded->command = (struct command){ .verb = operation->verb };
    give_message(call, STATUS_OK, operation->verb == VERB_VERSION ? SLICE(REPORTED_VERSION) : SLICE(""));
    if (operation->is_quiet)
        call->decoded->answer.size = 0;
    skip_packet(call);
    return operation->verb == VERB_QUIT ? DECODED_QUIT : DECODED_ANSWERED;
}

static enum decode_result answer_sasl(const struct call *call, enum binary_status status,
                                      struct slice message)
{
    give_message(call, status, message);
    skip_packet(call);
    return DECODED_LOGIN_STEP;
}

/* A client may send its PLAIN message with the mechanism's name, or as a step after that. */
static enum decode_result decode_sasl(const struct call *call)
{
    struct decoded *decoded = call->decoded;
    struct binary_request request = request_of(call);
    if (!call->limits->has_passwords)
        return refuse(call, STATUS_UNKNOWN_COMMAND, DECODED_LOGIN_STEP);
    if (call->header.opcode == OPCODE_SASL_LIST)
        return answer_sasl(call, STATUS_OK, SLICE("PLAIN"));
    if (!slice_equals(request.key, SLICE("PLAIN")) || request.value.size > SASL_MESSAGE_MAX)
        return refuse(call, STATUS_AUTH_ERROR, DECODED_REFUSED);
    if (call->header.opcode == OPCODE_SASL_AUTH && request.value.size == 0)
        return answer_sasl(call, STATUS_AUTH_CONTINUE, SLICE(""));
    if (!has_arrived(call, binary_packet_size(&call->header)))
        return DECODE_NEEDS_INPUT;

    if (!login_parse_plain(request.value, &decoded->login))
        return refuse(call, STATUS_AUTH_ERROR, DECODED_REFUSED);
    const struct binary_echo echo = echo_of(&call->header);
    give_message(call, STATUS_OK, SLICE("Authenticated"));
    decoded->refusal = binary_write_error(&echo, STATUS_AUTH_ERROR, decoded->refusal_copy);
    decoded->login_size = binary_packet_size(&call->header);
    return DECODED_LOGIN;
}

static enum decode_result decode_operation(const struct call *call)
{
    enum verb verb = operation_of(&call->header)->verb;
    if (!has_arrived(call, binary_value_offset(&call->header)))
        return DECODE_NEEDS_INPUT;
    if (verb_has_key(verb))
        return decode_keyed(call);
    if (verb == VERB_SASL)
        return decode_sasl(call);
    if (verb != VERB_FLUSH_ALL && verb != VERB_STATS)
        return decode_local(call);
    if (!call->limits->is_idle)
        return DECODE_NEEDS_ROOM;
    struct binary_request request = request_of(call);
    return give_command(call, &request);
}

OUT_OF_LINE static enum decode_result decode_packet(const struct call *call)
{
    const struct binary_header *header = &call->header;
    const struct binary_operation *operation = operation_of(header);
    if (header->magic != BINARY_REQUEST_MAGIC) {
        call->decoded->answer = SLICE("");
        call->decoded->reason = "sent a binary packet with a wrong magic byte";
        return DECODED_FATAL;
    }
    if (binary_value_offset(header) > binary_packet_size(header))
        return give_fatal(call, STATUS_UNKNOWN_COMMAND, "sent a binary packet whose lengths disagree");
    if (header->body_size > BODY_MAX)
        return give_fatal(call, STATUS_INVALID, "sent a binary packet of over 1 GB");
    if (call->limits->needs_login && operation->verb != VERB_SASL)
        return give_fatal(call, STATUS_AUTH_ERROR, "sent a binary request before it had logged in");
    if (header->key_size > KEY_MAX)
        return give_fatal(call, STATUS_INVALID, "sent a binary packet with a key of over 250 bytes");
    if (!operation->is_known)
        return refuse(call, STATUS_UNKNOWN_COMMAND, DECODED_REFUSED);
    if (!binary_has_right_parts(header))
        return give_fatal(call, STATUS_INVALID, "sent a binary packet with the wrong parts for its opcode");
    return decode_operation(call);
}

static enum decode_result decode(struct decoder *decoder, struct input *input,
                                 const struct decode_limits *limits, struct decoded *decoded)
{
    decoder_skip(decoder, input, decoder->to_skip);
    if (input_size(input) < MAX(decoder->expected, (size_t)BINARY_HEADER_SIZE))
        return DECODE_NEEDS_INPUT;
    decoder->expected = 0;
    if (limits->room == 0)
        return DECODE_NEEDS_ROOM;
    size_t count = limits->needs_login ? 0 : take_gets(input, limits->room, decoded);
    if (count == 0)
        return decode_packet(
            &(struct call){ decoder, input, limits, decoded, binary_read_header(input->start) });
    decoded->command = (struct command){ .verb = VERB_GETS };
    decoded->key_count = decoded->command_count = count;
    decoded->last_keys = 0;
    decoded->has_tags = true;
    return DECODED_KEYS;
}

OUT_OF_LINE static void encode_stats(const struct binary_echo *echo, struct slice lines,
                                     struct encoded *encoded)
{
    encoded->body = binary_write_stats(echo, lines);
    encoded->owned = encoded->body.block;
    encoded->head =
        encoded->owned ? SLICE("") : binary_write_failure(echo, FAILURE_RESOURCES, encoded->buffer);
}

static void encode(const struct ended *ended, struct encoded *encoded)
{
    struct binary_echo echo = { ended->tag.opcode, ended->tag.opaque, ended->command->key };
    if (ended->tag.long_key_size)
        echo.key = (struct slice){ slice_end(echo.key), ended->tag.long_key_size };
    const struct reply *reply = &ended->outcome->reply;
    encoded->body = (struct bytes){ .block = reply->bytes.block };
    if (ended->failure)
        encoded->head = binary_write_failure(&echo, ended->failure, encoded->buffer);
    else if (reply->kind == REPLY_STATS)
        encode_stats(&echo, reply->bytes.slice, encoded);
    else
        encoded->head =
            binary_write_reply(&echo, ended->command, reply, &encoded->body.slice, encoded->buffer);
}

const struct codec BINARY_CODEC = { .decode = decode, .encode = encode };
