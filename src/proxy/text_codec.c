#include "proxy/text_codec.h"

#include "protocol/canonical.h"
#include "protocol/compose.h"
#include "protocol/metadump.h"
#include "protocol/trace.h"
#include "protocol/words.h"
#include "report/snapshot.h"

enum { LOGIN_LINE_MAX = 2048, LOGIN_VALUE_MAX = LOGIN_USER_MAX + 1 + LOGIN_PASSWORD_MAX };

_Static_assert(LOGIN_LINE_MAX + LOGIN_VALUE_MAX + 2 < LOGIN_INPUT_MAX, "a login must fit");

/* The arguments of one call to decode. */
struct call {
    struct decoder *decoder;
    struct input *input;
    const struct decode_limits *limits;
    struct decoded *decoded;
};

static void skip(const struct call *call, size_t size)
{
    decoder_skip(call->decoder, call->input, size);
}

/* Of two lengths that a refused line may mean, the smaller is right if a CRLF follows that many bytes. */
static void skip_refused(const struct call *call, struct slice line, const struct parsed_line *parsed)
{
    if (parsed->other_value_size)
        call->decoder->skip_if_no_crlf = parsed->other_value_size - (parsed->value_size - 2);
    skip(call, line.size + parsed->value_size - (parsed->other_value_size ? 2 : 0));
}

/* Drops what is left of an earlier command. Returns whether there is input after it. */
static bool finish_skipping(const struct call *call)
{
    struct decoder *decoder = call->decoder;
    skip(call, decoder->to_skip);
    if (decoder->skip_if_no_crlf) {
        struct slice rest = input_slice(call->input);
        if (rest.size < 2)
            return false;
        skip(call, slice_starts_with(rest, SLICE("\r\n")) ? 2 : decoder->skip_if_no_crlf);
        decoder->skip_if_no_crlf = 0;
    }
    return input_size(call->input) > 0;
}

/* Passes the command on, with a key that does not depend on `parsed`. */
static void give_command(const struct call *call, const struct parsed_line *parsed)
{
    struct decoded *decoded = call->decoded;
    decoded->command = parsed->command;
    decoded->tags[0] = (struct tag){ .verb = parsed->command.verb };
    if (parsed->command.key.data == parsed->key_copy)
        decoded->command.key.data = memcpy(decoded->key_copy, parsed->key_copy, parsed->command.key.size);
}

/* noreply hides errors too, but q does not. */
static void give_error(const struct call *call, const struct command *command, const char *error)
{
    bool is_hidden = command->is_quiet && !verb_is_meta(command->verb);
    call->decoded->answer = is_hidden ? SLICE("") : slice_of(error);
}

static enum decode_result give_fatal(const struct call *call, struct slice answer, const char *reason)
{
    call->decoded->answer = answer;
    call->decoded->reason = reason;
    return DECODED_FATAL;
}

static void give_keys(struct decoded *decoded, enum verb verb, int32_t expiry, size_t count)
{
    decoded->command =
        (struct command){ .verb = verb, .expiry = expiry, .writes = verb == VERB_GAT || verb == VERB_GATS };
    decoded->key_count = count;
    decoded->has_tags = false;
    decoded->tags[0] = (struct tag){ .verb = verb };
}

/* Takes a run of gets that have one key each, so that they are routed as a batch. Returns whether any was. */
static bool decode_single_gets(const struct call *call)
{
    struct decoded *decoded = call->decoded;
    struct slice rest = input_slice(call->input);
    enum verb verb = slice_starts_with(rest, SLICE("gets")) ? VERB_GETS : VERB_GET;
    size_t count = 0, most = MIN(call->limits->room, (size_t)DECODED_KEYS_MAX);
    while (count < most && parse_single_get(&rest, verb, &decoded->keys[count]))
        count++;
    if (count == 0)
        return false;
    give_keys(decoded, verb, 0, count);
    decoded->command_count = count;
    decoded->last_keys = UINT32_MAX;
    call->input->start = call->input->end - rest.size;
    return true;
}

/* Takes as many of a retrieval's keys as there is room for. The rest stay at the front of the input. */
static enum decode_result decode_keys(const struct call *call, bool has_first_key)
{
    struct decoder *decoder = call->decoder;
    struct decoded *decoded = call->decoded;
    struct slice keys = { call->input->start, decoder->keys_size };
    size_t count = 0, most = MIN(call->limits->room, (size_t)DECODED_KEYS_MAX);
    while (keys.size && count < most)
        decoded->keys[count++] = word_next(&keys);
    give_keys(decoded, decoder->verb, decoder->expiry, count);
    decoded->command_count = has_first_key;
    decoded->last_keys = keys.size == 0 && count ? 1U << (count - 1) : 0;

    call->input->start += decoder->keys_size - keys.size;
    decoder->keys_size = keys.size;
    if (keys.size == 0)
        skip(call, decoder->to_skip);
    return DECODED_KEYS;
}

static enum decode_result decode_retrieval(const struct call *call, struct slice line,
                                           const struct command *command)
{
    struct decoder *decoder = call->decoder;
    call->input->start += command->key.data - line.data;
    decoder->keys_size = command->key.size;
    decoder->to_skip = (size_t)(slice_end(line) - slice_end(command->key));
    decoder->verb = command->verb;
    decoder->expiry = command->expiry;
    return decode_keys(call, true);
}

/* Takes the command at the front of the input: a line of that size, and its value. */
static enum decode_result decode_command(const struct call *call, struct parsed_line *parsed,
                                         size_t line_size)
{
    canonical_rewrite(parsed, call->input->start, line_size, call->input->block);
    give_command(call, parsed);
    skip(call, line_size + parsed->value_size);
    return DECODED_COMMAND;
}

static enum decode_result decode_storage(const struct call *call, struct slice line,
                                         struct parsed_line *parsed)
{
    size_t size = line.size + parsed->value_size;
    if (parsed->value_size - 2 > call->limits->max_value(call->limits->context, parsed->command.key)) {
        give_command(call, parsed);
        give_error(call, &parsed->command, ERROR_TOO_LARGE);
        call->decoded->value_size = parsed->value_size - 2;
        skip(call, size);
        return DECODED_TOO_LARGE;
    }
    if (input_size(call->input) < size) {
        call->decoder->expected = size;
        return DECODE_NEEDS_INPUT;
    }
    if (memcmp(line.data + size - 2, "\r\n", 2) == 0)
        return decode_command(call, parsed, line.size);
    give_error(call, &parsed->command, "CLIENT_ERROR bad data chunk\r\n");
    skip(call, size);
    return DECODED_REFUSED;
}

/* For the commands that need no backend. A retrieval is one of them if it has no key. */
static enum decode_result decode_local(const struct call *call, struct slice line,
                                       const struct parsed_line *parsed)
{
    static const char *const ANSWERS[VERB_COUNT] = {
        [VERB_MN] = "MN\r\n",
        [VERB_VERSION] = ("VERSION " REPORTED_VERSION "\r\n"),
        [VERB_VERBOSITY] = "OK\r\n",
        [VERB_QUIT] = "",
    };
    enum verb verb = parsed->command.verb;
    give_command(call, parsed);
    skip(call, line.size);
    if (verb_is_retrieval(verb))
        call->decoded->answer = SLICE("END\r\n");
    else
        call->decoded->answer = parsed->command.is_quiet ? SLICE("") : slice_of(ANSWERS[verb]);
    return verb == VERB_QUIT ? DECODED_QUIT : DECODED_ANSWERED;
}

/* A metadump and a trace have no verb, so the parser refuses them like any command that it does not know. */
OUT_OF_LINE static enum decode_result decode_unparsed(const struct call *call, struct slice line,
                                                      const struct parsed_line *parsed)
{
    bool is_trace = trace_find_arguments(line, &call->decoded->arguments);
    if (!is_trace && !metadump_parse_request(line, &call->decoded->slab_classes)) {
        give_error(call, &parsed->command, parsed->error);
        skip_refused(call, line, parsed);
        return DECODED_REFUSED;
    }
    if (!call->limits->is_idle)
        return DECODE_NEEDS_ROOM;
    call->decoded->answer = SLICE("");
    skip(call, line.size);
    return is_trace ? DECODED_TRACE : DECODED_DUMP;
}

static enum decode_result refuse_login(const struct call *call, size_t size, struct slice error)
{
    call->decoded->answer = error;
    skip(call, size);
    return DECODED_REFUSED;
}

/* A login is a set of any key, whose value is the user and the password. */
static enum decode_result decode_login(const struct call *call, struct slice line,
                                       const struct parsed_line *parsed)
{
    struct decoded *decoded = call->decoded;
    struct slice value = parsed_value(parsed, slice_end(line));
    size_t size = line.size + parsed->value_size;
    if (value.size > LOGIN_VALUE_MAX)
        return refuse_login(call, size, SLICE(ERROR_LOGIN_TOO_LONG));
    if (input_size(call->input) < size) {
        call->decoder->expected = size;
        return DECODE_NEEDS_INPUT;
    }
    if (memcmp(slice_end(value), "\r\n", 2) != 0)
        return refuse_login(call, size, SLICE("CLIENT_ERROR bad command line termination\r\n"));
    if (!login_parse_text(value, &decoded->login))
        return refuse_login(call, size, SLICE(ERROR_LOGIN_FORMAT));
    decoded->answer = SLICE("STORED\r\n");
    decoded->refusal = SLICE(ERROR_LOGIN_FAILED);
    decoded->login_size = size;
    return DECODED_LOGIN;
}

/* As in memcached, noreply hides none of these answers. */
OUT_OF_LINE static enum decode_result decode_before_login(const struct call *call, struct slice line,
                                                          const struct parsed_line *parsed)
{
    if (parsed->command.verb == VERB_SET && parsed->value_size && !parsed->other_value_size)
        return decode_login(call, line, parsed);
    if (parsed->command.verb == VERB_QUIT && !parsed->error)
        return decode_local(call, line, parsed);
    call->decoded->answer = SLICE(ERROR_UNAUTHENTICATED);
    skip_refused(call, line, parsed);
    return DECODED_LOGIN_STEP;
}

static enum decode_result decode_line(const struct call *call, struct slice line)
{
    struct parsed_line parsed;
    parse_line(line, &parsed);
    enum verb verb = parsed.command.verb;
    if (parsed.is_http)
        return give_fatal(call, SLICE(""), "sent HTTP; the `metrics` setting opens a port for that");
    if (call->limits->needs_login)
        return decode_before_login(call, line, &parsed);
    if (parsed.error)
        return decode_unparsed(call, line, &parsed);
    if (verb_is_retrieval(verb))
        return parsed.command.key.size ? decode_retrieval(call, line, &parsed.command)
                                       : decode_local(call, line, &parsed);
    if (parsed.value_size)
        return decode_storage(call, line, &parsed);
    if (verb_has_key(verb))
        return decode_command(call, &parsed, line.size);
    if (verb == VERB_FLUSH_ALL || verb == VERB_STATS)
        return call->limits->is_idle ? decode_command(call, &parsed, line.size) : DECODE_NEEDS_ROOM;
    return decode_local(call, line, &parsed);
}

static bool is_line_too_long(const struct call *call, size_t size)
{
    if (size <= LOGIN_LINE_MAX)
        return false;
    return call->limits->needs_login ||
           (size > LINE_MAX_OTHER && size > parse_line_limit(input_slice(call->input)));
}

static enum decode_result decode_next_line(const struct call *call)
{
    struct decoder *decoder = call->decoder;
    struct slice input = input_slice(call->input);
    const char *newline = memchr(input.data + decoder->scanned, '\n', input.size - decoder->scanned);
    size_t least_size = newline ? (size_t)(newline + 1 - input.data) : input.size + 1;
    if (is_line_too_long(call, least_size))
        return give_fatal(call, SLICE(ERROR_LINE_TOO_LONG), "sent a line past the limit");
    decoder->expected = 0;
    decoder->scanned = newline ? 0 : input.size;
    return newline ? decode_line(call, (struct slice){ input.data, least_size }) : DECODE_NEEDS_INPUT;
}

static enum decode_result decode(struct decoder *decoder, struct input *input,
                                 const struct decode_limits *limits, struct decoded *decoded)
{
    const struct call call = { decoder, input, limits, decoded };
    if (input_size(input) == 0 || input_size(input) < decoder->expected)
        return DECODE_NEEDS_INPUT;
    if (decoder_is_skipping(decoder) && !decoder->keys_size && !finish_skipping(&call))
        return DECODE_NEEDS_INPUT;
    if (limits->room == 0)
        return DECODE_NEEDS_ROOM;
    if (decoder->keys_size)
        return decode_keys(&call, false);
    bool is_fresh_line = decoder->scanned == 0 && decoder->expected == 0;
    if (is_fresh_line && !limits->needs_login && decode_single_gets(&call))
        return DECODED_KEYS;
    return decode_next_line(&call);
}

static void encode(const struct ended *ended, struct encoded *encoded)
{
    const struct reply *reply = &ended->outcome->reply;
    if (reply_is_hidden(ended->failure ? REPLY_SERVER_ERROR : reply->kind, ended->command))
        encoded->body = (struct bytes){ 0 };
    else if (ended->failure)
        encoded->body = (struct bytes){ slice_of(FAILURES[ended->failure].reply), NULL };
    else if (reply->kind == REPLY_NONE)
        encoded->body =
            (struct bytes){ { encoded->buffer, compose_miss(ended->command, encoded->buffer) }, NULL };
    else
        encoded->body = reply->bytes;
}

static void end_retrieval(struct output *output, enum failure failure)
{
    if (failure)
        output_add(output, slice_of(FAILURES[failure].reply));
    else
        output_add(output, SLICE("END\r\n"));
}

const struct codec TEXT_CODEC = { decode, encode, end_retrieval, .passes_values = true };
