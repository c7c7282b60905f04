/*
 * A client's queue of requests: it starts each, and puts the replies in the output in the order of the queue.
 */
#include "proxy/private.h"
#include "route/route.h"

_Static_assert((int)DECODED_KEYS_MAX <= (int)ROUTE_BATCH_MAX, "decoded keys are routed as one batch");
_Static_assert(FAILURE_COUNT <= 16, "a failure is kept in four bits");

struct client_request {
    struct request request;
    struct command command;
    struct client *client;
    struct client_request *next;
    struct block *block; /* in which it lies */
    struct bytes reply;  /* while it waits for earlier ones */
    /* These share one word, since a deep queue's cost is mostly its cache misses. */
    struct tag tag;
    uint8_t failure : 4; /* of a retrieval, if the client is to be told at its end */
    bool has_ended : 1;
    bool ends_retrieval : 1;
    bool ends_batch : 1;
    bool is_own : 1; /* chashd's, and so neither counted nor answered */
    char key[];
};

static void pop_first(struct client *client)
{
    struct client_request *queued = client->first;
    client->first = queued->next;
    client->request_count--;
    block_release(queued->block);
    if (!client->first)
        bump_reset(&client->bump);
}

/* For a client that is not reading, a reference could keep alive far more than is counted against it. */
OUT_OF_LINE static void write_large_reply(struct stream *stream, const struct bytes *reply)
{
    if (!reply->block || (stream->is_blocked && reply->slice.size < reply->block->capacity / 2))
        output_add(&stream->output, reply->slice);
    else
        output_share(&stream->output, *reply);
}

static inline void write_reply(struct client *client, const struct client_request *queued,
                               const struct bytes *reply)
{
    struct output *output = &client->stream.output;
    if (reply->slice.size >= BLOCK_WORTH_SHARING)
        write_large_reply(&client->stream, reply);
    else if (reply->slice.size)
        output_add(output, reply->slice);
    if (queued->failure)
        client->retrieval_failure = queued->failure;
    if (queued->ends_retrieval) {
        client->codec->end_retrieval(output, client->retrieval_failure);
        client->retrieval_failure = FAILURE_NONE;
    }
    client->must_write |= queued->ends_batch;
}

static void drop_reply(struct client_request *queued)
{
    queued->client->reply_bytes -= queued->reply.slice.size;
    block_release(queued->reply.block);
    queued->reply = (struct bytes){ 0 };
}

/* `kept` has no block if memory ran out. */
static inline void note_kept(struct client_request *queued, struct bytes kept)
{
    queued->reply = kept;
    queued->client->reply_bytes += kept.slice.size;
    if (!kept.block)
        client_fail_later(queued->client);
}

static void keep_reply(struct client_request *queued, const struct bytes *reply)
{
    queued->has_ended = true;
    if (reply->slice.size && queued->client->phase != CLIENT_CLOSED)
        note_kept(queued, bump_keep(&queued->client->bump, *reply));
}

/* Takes the bytes that the client is to see, which may be none. */
static void finish(struct client_request *queued, const struct bytes *reply)
{
    struct client *client = queued->client;
    bool is_open = client->phase != CLIENT_CLOSED;
    client_wake(client);
    if (queued != client->first) {
        keep_reply(queued, reply);
        return;
    }
    if (is_open)
        write_reply(client, queued, reply);
    pop_first(client);
    while ((queued = client->first) && queued->has_ended) {
        if (is_open)
            write_reply(client, queued, &queued->reply);
        drop_reply(queued);
        pop_first(client);
    }
}

/* The same for a reply in two parts. */
static void finish_with_head(struct client_request *queued, struct slice head, const struct bytes *body)
{
    struct client *client = queued->client;
    if (client->phase == CLIENT_CLOSED) {
        finish(queued, body);
    } else if (queued == client->first) {
        output_add(&client->stream.output, head);
        finish(queued, body);
    } else {
        client_wake(client);
        queued->has_ended = true;
        note_kept(queued, bump_join(&client->bump, head, body->slice));
    }
}

ALWAYS_INLINE static void count(struct pool_counters *counters, enum verb verb, const struct outcome *outcome)
{
    enum reply_kind kind = outcome->reply.kind;
    counter_add(reply_is_success(kind) ? &counters->hits[verb] : &counters->misses[verb], 1);
    if (verb == VERB_CAS && (kind == REPLY_EXISTS || kind == REPLY_EX))
        counter_add(&counters->cas_conflicts, 1);
    if (outcome->failure) {
        counter_add(&counters->failures[outcome->failure], 1);
        counter_add(&counters->read_errors, verb_is_lookup(verb));
    }
}

/* The failure, unless it is to look like a miss. */
OUT_OF_LINE static enum failure failure_to_tell(const struct client_request *queued, enum failure failure)
{
    const struct client *client = queued->client;
    if (!failure || !verb_is_lookup(queued->tag.verb))
        return failure;
    const struct pool *key_pool =
        generation_routed_pool(client->ref->generation, client->pool, queued->command.key);
    return key_pool->config->on_read_error == READ_ERROR_ERROR ? failure : FAILURE_NONE;
}

/* The message is dropped only once the reply is encoded, since a miss may repeat some of it. */
OUT_OF_LINE static void encode_and_finish(struct client_request *queued, const struct outcome *outcome)
{
    struct client *client = queued->client;
    struct command *command = &queued->command;
    struct encoded encoded;
    encoded.head.size = encoded.body.slice.size = 0;
    encoded.owned = NULL;
    if (!queued->is_own)
        client->codec->encode(
            &(struct ended){ command, queued->tag, outcome, failure_to_tell(queued, outcome->failure) },
            &encoded);
    client->message_bytes -= command->message.slice.size;
    command_drop(command);
    if (encoded.head.size)
        finish_with_head(queued, encoded.head, &encoded.body);
    else
        finish(queued, &encoded.body);
    block_release(encoded.owned);
}

static inline void start_lookups(struct client *client, size_t count)
{
    client->window.used += count;
    lookup_budget_take(client->budget, count);
}

static inline void end_lookup(struct client *client, const struct outcome *outcome)
{
    window_note_reply(&client->window, outcome->reply.bytes.slice.size);
    lookup_budget_note_reply(client->budget, outcome->reply.bytes.slice.size);
}

static void on_retrieval_end(struct request *request, const struct outcome *outcome)
{
    struct client_request *queued = CONTAINER_OF(request, struct client_request, request);
    struct client *client = queued->client;
    end_lookup(client, outcome);
    count(client->counters, queued->tag.verb, outcome);
    if (!client->codec->passes_values) {
        encode_and_finish(queued, outcome);
        return;
    }
    if (outcome->failure)
        queued->failure = failure_to_tell(queued, outcome->failure);
    finish(queued, &outcome->reply.bytes);
}

/* A binary get may go as an mg, which can get an error line. It must then fail as any other get does. */
static const struct outcome *as_retrieval(const struct outcome *outcome)
{
    static const struct outcome UNSUPPORTED = { .failure = FAILURE_UNSUPPORTED };
    static const struct outcome REFUSED = { .failure = FAILURE_SERVER_ERROR };
    if (!reply_is_error(outcome->reply.kind))
        return outcome;
    return outcome->reply.kind == REPLY_UNSUPPORTED ? &UNSUPPORTED : &REFUSED;
}

static void on_command_end(struct request *request, const struct outcome *outcome)
{
    struct client_request *queued = CONTAINER_OF(request, struct client_request, request);
    struct client *client = queued->client;
    struct command *command = &queued->command;
    if (command->verb == VERB_MG && verb_is_retrieval(queued->tag.verb))
        outcome = as_retrieval(outcome);
    if (verb_is_lookup(command->verb))
        end_lookup(client, outcome);
    if (!queued->is_own && command->verb != VERB_STATS)
        count(client->counters, queued->tag.verb, outcome);
    client->awaits_keyless = false; /* if it was set, this was the only request under way */
    encode_and_finish(queued, outcome);
}

/* Returns NULL, and drops the message and fails the client, if memory runs out. */
ALWAYS_INLINE static struct client_request *enqueue(struct client *client, const struct command *command,
                                                    struct slice key)
{
    struct block *block;
    struct client_request *queued = bump_alloc(&client->bump, sizeof *queued + key.size, &block);
    if (!queued) {
        block_release(command->message.block);
        client_fail_later(client);
        return NULL;
    }
    queued->request.command = &queued->command;
    queued->request.on_end = verb_is_retrieval(command->verb) ? on_retrieval_end : on_command_end;
    queued->request.prefetch_hint = NULL;
    queued->command = *command;
    queued->command.key = (struct slice){ queued->key, key.size };
    queued->command.isolation = &client->isolation;
    queued->client = client;
    queued->next = NULL;
    queued->block = block;
    queued->reply = (struct bytes){ 0 };
    queued->failure = FAILURE_NONE;
    queued->has_ended = queued->ends_retrieval = queued->ends_batch = queued->is_own = false;
    slice_copy_short(queued->key, key);

    *(client->first ? &client->last->next : &client->first) = queued;
    client->last = queued;
    client->request_count++;
    client->message_bytes += command->message.slice.size;
    return queued;
}

ALWAYS_INLINE static void sample(struct client *client, struct slice key)
{
    if (hot_sampler_is_due(client->sampler))
        hot_sampler_add(client->sampler, key, loop_now(client->worker->loop));
}

OUT_OF_LINE static void send_each_traced(struct client *client, struct request *const *requests, size_t count)
{
    for (size_t i = 0; i < count; i++)
        tracing_send(client, CONTAINER_OF(requests[i], struct client_request, request)->tag.verb,
                     requests[i]);
}

OUT_OF_LINE void queue_keys(struct client *client, const struct decoded *decoded)
{
    struct request *requests[DECODED_KEYS_MAX];
    uint32_t hashes[DECODED_KEYS_MAX];
    size_t count = 0;
    for (; count < decoded->key_count; count++) {
        struct slice key = decoded->keys[count];
        struct client_request *queued = enqueue(client, &decoded->command, key);
        if (!queued)
            break;
        queued->tag = decoded->tags[decoded->has_tags ? count : 0];
        queued->ends_retrieval = decoded_ends_retrieval(decoded, count);
        queued->command.key_hash = hashes[count] = key_hash(key);
        requests[count] = &queued->request;
        sample(client, key);
    }
    start_lookups(client, count);
    if (client->is_traced)
        send_each_traced(client, requests, count);
    else if (count == 1) /* placing a batch pays only for several */
        route_send(client->ref, client->pool, requests[0]);
    else
        route_send_each(client->ref, client->pool, requests, decoded->keys, hashes, count);
}

void queue_command(struct client *client, const struct decoded *decoded)
{
    const struct command *command = &decoded->command;
    if (!command_is_complete(command)) {
        client_fail_later(client);
        return;
    }
    struct slice both_keys = { command->key.data, command->key.size + decoded->tags[0].long_key_size };
    struct client_request *queued = enqueue(client, command, both_keys);
    if (!queued)
        return;
    queued->command.key.size = command->key.size;
    queued->command.key_hash = key_hash(command->key);
    queued->tag = decoded->tags[0];
    if (!verb_has_key(command->verb)) {
        ASSERT(queued == client->first);
        client->awaits_keyless = true;
        keyless_start(client, &queued->request);
        return;
    }
    start_lookups(client, verb_is_lookup(command->verb));
    sample(client, command->key);
    if (client->is_traced)
        tracing_send(client, queued->tag.verb, &queued->request);
    else
        route_send(client->ref, client->pool, &queued->request);
}

void queue_own_write(struct client *client, const struct command *command)
{
    struct client_request *queued = enqueue(client, command, command->key);
    if (!queued)
        return;
    queued->tag = (struct tag){ .verb = command->verb };
    queued->is_own = true;
    route_send(client->ref, client->pool, &queued->request);
}

void queue_answer(struct client *client, struct slice answer)
{
    struct client_request *queued = enqueue(client, &(struct command){ .verb = VERB_COUNT }, SLICE(""));
    if (queued)
        finish(queued, &(struct bytes){ answer, NULL });
}

void queue_end_batch(struct client *client)
{
    if (client->first)
        client->last->ends_batch = true;
}

void queue_drop_replies(struct client *client)
{
    for (struct client_request *queued = client->first; queued; queued = queued->next)
        drop_reply(queued);
}
