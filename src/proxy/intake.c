/* Takes commands off a client's input, checks each in full, and starts or answers it. */
#include "protocol/canonical.h"
#include "protocol/compose.h"
#include "protocol/words.h"
#include "proxy/private.h"
#include "report/snapshot.h"
#include "route/route.h"

enum { REQUESTS_MAX = 4096, BINARY_PROTOCOL_MAGIC = 0x80 };

/* A client with this much under way or unsent has no more requests started. */
#define ALLOWANCE (4 * MB)
#define ALLOWANCE_WHEN_SHORT (16 * KB)

enum step { TOOK, NEEDS_INPUT, NEEDS_ROOM };

static bool has_room(const struct client *client)
{
    size_t held = client->message_bytes + client->reply_bytes + client->stream.output.size;
    return window_has_room(&client->window) && client->request_count < REQUESTS_MAX &&
           held < (client->worker->is_short_of_memory ? ALLOWANCE_WHEN_SHORT : ALLOWANCE) &&
           !client->awaits_keyless && !client->stream.output.failed;
}

static enum step skip(struct client *client, size_t size)
{
    struct input *input = &client->stream.input;
    size_t present = MIN(size, input_size(input));
    input->start += present;
    client->intake.to_skip = size - present;
    return TOOK;
}

/* Of two lengths that a refused line may mean, the smaller is right if a CRLF follows that many bytes. */
static enum step skip_refused(struct client *client, struct slice line, const struct parsed_line *parsed)
{
    if (!parsed->other_value_size)
        return skip(client, line.size + parsed->value_size);
    client->intake.or_to_skip = parsed->other_value_size - (parsed->value_size - 2);
    return skip(client, line.size + parsed->value_size - 2);
}

static enum step skip_rest_of_refused(struct client *client)
{
    struct slice input = input_slice(&client->stream.input);
    size_t size = client->intake.or_to_skip;
    if (input.size < 2)
        return NEEDS_INPUT;
    client->intake.or_to_skip = 0;
    return skip(client, slice_starts_with(input, SLICE("\r\n")) ? 2 : size);
}

/* noreply hides errors too, but q does not. */
static void refuse(struct client *client, const struct command *command, const char *error)
{
    counter_add(&client->counters->bad_requests, 1);
    if (!command->is_quiet || verb_is_meta(command->verb))
        queue_answer(client, error);
}

/* Sends a retrieval's keys for as long as there is room. The rest stay at the front of the input. */
static enum step take_keys(struct client *client)
{
    struct intake *intake = &client->intake;
    struct slice keys = { client->stream.input.start, intake->keys_size };
    struct command command = { .verb = intake->verb,
                               .expiry = intake->expiry,
                               .writes = intake->verb == VERB_GAT || intake->verb == VERB_GATS };
    do {
        unsigned most = MIN(client->window.size - client->window.used, REQUESTS_MAX - client->request_count);
        queue_keys(client, &command, &keys, most);
    } while (keys.size && has_room(client));
    client->stream.input.start += intake->keys_size - keys.size;
    intake->keys_size = keys.size;
    return keys.size ? NEEDS_ROOM : skip(client, intake->to_skip);
}

static enum step take_retrieval(struct client *client, struct slice line, const struct command *command)
{
    struct intake *intake = &client->intake;
    counter_add(&client->counters->commands[command->verb], 1);
    if (command->key.size == 0) {
        queue_answer(client, "END\r\n");
        return skip(client, line.size);
    }
    client->stream.input.start += command->key.data - line.data;
    intake->keys_size = command->key.size;
    intake->to_skip = (size_t)(slice_end(line) - slice_end(command->key));
    intake->verb = command->verb;
    intake->expiry = command->expiry;
    return take_keys(client);
}

/* Sends on the command at the front of the input: a line of that size, and its value. */
static enum step forward(struct client *client, struct parsed_line *parsed, size_t line_size)
{
    struct input *input = &client->stream.input;
    counter_add(&client->counters->commands[parsed->command.verb], 1);
    canonical_rewrite(parsed, input->start, line_size, input->block);
    if (parsed->command.message.block)
        queue_command(client, &parsed->command);
    else
        client_fail_later(client);
    return skip(client, line_size + parsed->value_size);
}

/* As in memcached, the old value goes too, since whoever sent this meant it to be gone. */
static void refuse_large_value(struct client *client, const struct command *command)
{
    if (command->verb == VERB_SET || command->verb == VERB_MS) {
        struct command deletion;
        compose_delete(&deletion, command->key);
        queue_own_write(client, &deletion);
    }
    refuse(client, command, "SERVER_ERROR object too large for cache\r\n");
}

static enum step take_storage(struct client *client, struct slice line, struct parsed_line *parsed)
{
    const struct pool *key_pool = route_find_pool(client->ref, client->pool, parsed->command.key);
    size_t size = line.size + parsed->value_size;
    if (parsed->value_size - 2 > key_pool->config->max_value) {
        refuse_large_value(client, &parsed->command);
        return skip(client, size);
    }
    if (input_size(&client->stream.input) < size) {
        client->intake.expected = size;
        return NEEDS_INPUT;
    }
    if (memcmp(line.data + size - 2, "\r\n", 2) == 0)
        return forward(client, parsed, line.size);
    refuse(client, &parsed->command, "CLIENT_ERROR bad data chunk\r\n");
    return skip(client, size);
}

static enum step take_local(struct client *client, struct slice line, const struct command *command)
{
    static const char *const ANSWERS[VERB_COUNT] = {
        [VERB_MN] = "MN\r\n",
        [VERB_VERSION] = ("VERSION " REPORTED_VERSION "\r\n"),
        [VERB_VERBOSITY] = "OK\r\n",
    };
    counter_add(&client->counters->commands[command->verb], 1);
    skip(client, line.size);
    if (command->verb == VERB_QUIT)
        client_hang_up(client);
    else if (!command->is_quiet)
        queue_answer(client, ANSWERS[command->verb]);
    return TOOK;
}

static enum step reject_client(struct client *client, const char *reason)
{
    log_limited(LOG_WARN, "pool %s: closed a client that %s", client->pool->config->name, reason);
    counter_add(&client->counters->bad_requests, 1);
    client_hang_up(client);
    return TOOK;
}

static enum step take_line(struct client *client, struct slice line)
{
    struct parsed_line parsed;
    parse_line(line, &parsed);
    enum verb verb = parsed.command.verb;
    if (parsed.is_http)
        return reject_client(client, "sent HTTP; the `metrics` setting opens a port for that");
    if (parsed.error) {
        refuse(client, &parsed.command, parsed.error);
        return skip_refused(client, line, &parsed);
    }
    if (verb_is_retrieval(verb))
        return take_retrieval(client, line, &parsed.command);
    if (parsed.value_size)
        return take_storage(client, line, &parsed);
    if (verb_has_key(verb))
        return forward(client, &parsed, line.size);
    /* These two concern every key, so they wait for the earlier requests and hold up the later ones. */
    if (verb == VERB_FLUSH_ALL || verb == VERB_STATS)
        return client->first ? NEEDS_ROOM : forward(client, &parsed, line.size);
    return take_local(client, line, &parsed.command);
}

static enum step take_command(struct client *client)
{
    struct intake *intake = &client->intake;
    struct slice input = input_slice(&client->stream.input);
    const char *newline = memchr(input.data + intake->scanned, '\n', input.size - intake->scanned);
    size_t least_size = newline ? (size_t)(newline + 1 - input.data) : input.size + 1;
    if (least_size > LINE_MAX_OTHER && least_size > parse_line_limit(input)) {
        queue_answer(client, ERROR_LINE_TOO_LONG);
        return reject_client(client, "sent a line past the limit");
    }
    intake->expected = 0;
    intake->scanned = newline ? 0 : input.size;
    return newline ? take_line(client, (struct slice){ input.data, least_size }) : NEEDS_INPUT;
}

static enum step take_next(struct client *client)
{
    struct intake *intake = &client->intake;
    size_t size = input_size(&client->stream.input);
    if (size == 0 || size < intake->expected)
        return NEEDS_INPUT;
    if (intake->to_skip && !intake->keys_size)
        return skip(client, intake->to_skip);
    if (intake->or_to_skip)
        return skip_rest_of_refused(client);
    if (!has_room(client))
        return NEEDS_ROOM;
    return intake->keys_size ? take_keys(client) : take_command(client);
}

void intake_run(struct client *client)
{
    struct input *input = &client->stream.input;
    if (!client->intake.has_begun && input_size(input)) {
        client->intake.has_begun = true;
        if ((uint8_t)*input->start == BINARY_PROTOCOL_MAGIC)
            reject_client(client, "speaks the binary protocol; chashd speaks the text and meta protocols");
    }
    enum step step = TOOK;
    while (step == TOOK)
        step = take_next(client);
    client->intake.is_stalled = step == NEEDS_ROOM;
    if (step == NEEDS_INPUT)
        queue_end_batch(client);
}
