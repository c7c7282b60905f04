/* Picks a client's codec, has it decode the input for as long as there is room, and queues what it finds. */
#include "protocol/binary.h"
#include "protocol/compose.h"
#include "proxy/binary_codec.h"
#include "proxy/private.h"
#include "proxy/text_codec.h"

enum { REQUESTS_MAX = 4096 };

/* A client with this much under way or unsent has no more requests started. */
#define BUFFERED_MAX (4 * MB)
#define BUFFERED_MAX_WHEN_SHORT (16 * KB)
#define BUFFERED_MAX_BEFORE_LOGIN (2 * KB)

/*
 * Its own lookups may be waiting for a stalled backend, so their replies alone cannot be relied on to wake
 * it.
 */
OUT_OF_LINE static size_t room_past_budget(struct client *client)
{
    if (client->window.used == 0 && !client->stream.is_blocked)
        return 1;
    client_throttle(client);
    return 0;
}

/* How many more requests the client may start now. */
static size_t room_for_requests(struct client *client)
{
    size_t buffered = client->message_bytes + client->reply_bytes + client->stream.output.size;
    if (client->login.is_needed && (buffered >= BUFFERED_MAX_BEFORE_LOGIN || client->login.steps_left))
        return 0;
    if (!window_has_room(&client->window) || client->awaits_keyless || client->stream.output.failed ||
        buffered >= (client->worker->is_short_of_memory ? BUFFERED_MAX_WHEN_SHORT : BUFFERED_MAX) ||
        client->request_count >= REQUESTS_MAX)
        return 0;
    if (!lookup_budget_has_room(client->budget, loop_now(client->worker->loop)))
        return room_past_budget(client);
    return MIN(client->window.size - client->window.used, REQUESTS_MAX - client->request_count);
}

static size_t max_value_for(const void *context, struct slice key)
{
    const struct client *client = context;
    return generation_routed_pool(client->ref->generation, client->pool, key)->config->max_value;
}

static void reject_client(struct client *client, const char *reason)
{
    log_limited(LOG_WARN, "pool %s: closed client %s, which %s", client->pool->config->name,
                client_address_spell(&client->address).text, reason);
    counter_add(&client->counters->bad_requests, 1);
    client_hang_up(client);
}

/*
 * As in memcached, a value that is too large removes the old one, since whoever sent it meant that to be
 * gone.
 */
static void delete_old_value(struct client *client, const struct command *command)
{
    if (command->verb != VERB_SET && command->verb != VERB_MS)
        return;
    struct command deletion;
    compose_delete(&deletion, command->key);
    queue_own_write(client, &deletion);
}

/* The line itself is left out, since it may be a value that was taken for a command. */
static void trace_refusal(struct client *client, enum decode_result result, const struct decoded *decoded)
{
    if (result == DECODED_TOO_LARGE)
        tracing_note_too_large(client, decoded->command.verb, decoded->command.key, decoded->value_size);
    if (result == DECODED_REFUSED)
        log_debug("pool %s: refused a malformed request of client %s", client->pool->config->name,
                  client_address_spell(&client->address).text);
}

/* For all that is neither keys nor a command to run. */
OUT_OF_LINE static void answer_locally(struct client *client, enum decode_result result,
                                       const struct decoded *decoded)
{
    if (client->is_traced)
        trace_refusal(client, result, decoded);
    if (result == DECODED_TOO_LARGE)
        delete_old_value(client, &decoded->command);
    if (result == DECODED_TOO_LARGE || result == DECODED_REFUSED)
        counter_add(&client->counters->bad_requests, 1);
    if (result == DECODED_ANSWERED || result == DECODED_QUIT)
        counter_add(&client->counters->commands[decoded->command.verb], 1);
    if (result == DECODED_LOGIN)
        client_log_in(client, decoded);
    else if (result == DECODED_DUMP)
        client_start_dump(client, decoded->slab_classes);
    else if (result == DECODED_TRACE)
        client_start_tracer(client, decoded->arguments);
    else if (decoded->answer.size)
        queue_answer(client, decoded->answer);
    if (result == DECODED_QUIT)
        client_hang_up(client);
    if (result == DECODED_FATAL)
        reject_client(client, decoded->reason);
}

/* Returns DECODE_NEEDS_INPUT or DECODE_NEEDS_ROOM. */
static enum decode_result take_all(struct client *client)
{
    struct decode_limits limits = { .has_passwords = client->pool && client->pool->client_passwords,
                                    .needs_login = client->login.is_needed,
                                    .max_value = max_value_for,
                                    .context = client };
    struct decoded decoded;
    while (input_size(&client->stream.input)) {
        limits.room = room_for_requests(client);
        limits.is_idle = !client->first;
        enum decode_result result =
            client->codec->decode(&client->decoder, &client->stream.input, &limits, &decoded);
        if (result == DECODED_KEYS) {
            counter_add(&client->counters->commands[decoded.tags[0].verb], decoded.command_count);
            queue_keys(client, &decoded);
        } else if (result == DECODED_COMMAND) {
            counter_add(&client->counters->commands[decoded.tags[0].verb], 1);
            queue_command(client, &decoded);
        } else if (result == DECODE_NEEDS_INPUT || result == DECODE_NEEDS_ROOM) {
            return result;
        } else {
            answer_locally(client, result, &decoded);
            limits.needs_login = client->login.is_needed;
        }
    }
    return DECODE_NEEDS_INPUT;
}

/* As in memcached, a connection's first byte tells its protocol. */
static const struct codec *codec_for(uint8_t first_byte)
{
    return first_byte == BINARY_REQUEST_MAGIC ? &BINARY_CODEC : &TEXT_CODEC;
}

void intake_run(struct client *client)
{
    ASSERT(client->serial == client->ref->generation->serial);
    if (!client->codec && input_size(&client->stream.input))
        client->codec = codec_for((uint8_t)*client->stream.input.start);
    if (client->dump)
        client_advance_dump(client);
    if (client->tracer)
        client_review_tracer(client);
    client->is_traced = tracing_is_wanted(client);
    client->is_stalled = take_all(client) == DECODE_NEEDS_ROOM || client->dump;
    if (!client->is_stalled)
        queue_end_batch(client);
}
