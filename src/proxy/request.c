/* A client's requests, from their start to their place in its output. Each key of a retrieval is one. */
#include "protocol/compose.h"
#include "protocol/words.h"
#include "proxy/private.h"
#include "report/stats.h"
#include "route/flush.h"
#include "route/route.h"

struct request {
    struct part part;
    struct command command;
    struct client *client;
    struct request *next;
    struct block *home;
    struct bytes reply;   /* while it waits for earlier ones */
    enum failure failure; /* of a retrieval, if the client is to be told */
    bool has_ended;
    bool ends_retrieval;
    bool ends_batch;
    bool is_own; /* chashd's, and so neither counted nor answered */
    char key[];
};

static void pop_first(struct client *client)
{
    struct request *request = client->first;
    client->first = request->next;
    client->request_count--;
    block_release(request->home);
    if (!client->first)
        reel_rest(&client->reel);
}

/* For a client that is not reading, a reference could keep far more alive than its weight shows. */
OUT_OF_LINE static void write_large_reply(struct stream *stream, const struct bytes *reply)
{
    if (!reply->block || (stream->is_blocked && reply->slice.size < reply->block->capacity / 2))
        output_add(&stream->output, reply->slice);
    else
        output_share(&stream->output, *reply);
}

static inline void write_reply(struct client *client, const struct request *request,
                               const struct bytes *reply)
{
    struct output *output = &client->stream.output;
    if (reply->slice.size >= BLOCK_WORTH_SHARING)
        write_large_reply(&client->stream, reply);
    else if (reply->slice.size)
        output_add(output, reply->slice);
    if (request->failure)
        client->retrieval_failure = request->failure;
    if (request->ends_retrieval && client->retrieval_failure) {
        output_add(output, slice_of(FAILURES[client->retrieval_failure].reply));
        client->retrieval_failure = FAILURE_NONE;
    } else if (request->ends_retrieval) {
        output_add(output, SLICE("END\r\n"));
    }
    client->must_write |= request->ends_batch;
}

static void drop_reply(struct request *request)
{
    request->client->reply_bytes -= request->reply.slice.size;
    block_release(request->reply.block);
    request->reply = (struct bytes){ 0 };
}

static void keep_reply(struct request *request, const struct bytes *reply)
{
    request->has_ended = true;
    if (reply->slice.size == 0 || request->client->phase == CLIENT_CLOSED)
        return;
    request->reply = reel_keep(&request->client->reel, *reply);
    request->client->reply_bytes += request->reply.slice.size;
    if (!request->reply.block)
        client_doom(request->client);
}

/* Takes the bytes that the client is to see, which may be none. */
static void finish(struct request *request, const struct bytes *reply)
{
    struct client *client = request->client;
    bool is_open = client->phase != CLIENT_CLOSED;
    client_wake(client);
    if (request != client->first) {
        keep_reply(request, reply);
        return;
    }
    if (is_open)
        write_reply(client, request, reply);
    pop_first(client);
    while ((request = client->first) && request->has_ended) {
        if (is_open)
            write_reply(client, request, &request->reply);
        drop_reply(request);
        pop_first(client);
    }
}

static void count(struct pool_counters *counters, enum verb verb, const struct outcome *outcome)
{
    enum reply_kind kind = outcome->reply.kind;
    counter_add(reply_is_success(kind) ? &counters->hits[verb] : &counters->misses[verb], 1);
    if (verb == VERB_CAS && kind == REPLY_EXISTS)
        counter_add(&counters->cas_conflicts, 1);
    if (outcome->failure) {
        counter_add(&counters->failures[outcome->failure], 1);
        counter_add(&counters->read_errors, verb_is_lookup(verb));
    }
}

/* The failure, unless it is to look like a miss. */
static enum failure failure_to_tell(const struct request *request, enum failure failure)
{
    const struct client *client = request->client;
    if (!failure || !verb_is_lookup(request->command.verb))
        return failure;
    const struct pool *holder = route_find_pool(client->view, client->pool, request->command.key);
    return holder->config->on_read_error == READ_ERROR_ERROR ? failure : FAILURE_NONE;
}

static void on_retrieval_end(struct part *part, const struct outcome *outcome)
{
    struct request *request = CONTAINER_OF(part, struct request, part);
    struct client *client = request->client;
    window_note_reply(&client->window, outcome->reply.bytes.slice.size);
    count(client->counters, request->command.verb, outcome);
    request->failure = failure_to_tell(request, outcome->failure);
    finish(request, &outcome->reply.bytes);
}

static struct bytes reply_to_show(const struct request *request, const struct outcome *outcome, char *scratch)
{
    const struct command *command = &request->command;
    enum failure failure = failure_to_tell(request, outcome->failure);
    if (request->is_own || reply_is_hidden(failure ? REPLY_SERVER_ERROR : outcome->reply.kind, command))
        return (struct bytes){ 0 };
    if (failure)
        return (struct bytes){ slice_of(FAILURES[failure].reply), NULL };
    if (outcome->reply.kind == REPLY_NONE)
        return (struct bytes){ { scratch, compose_miss(command, scratch) }, NULL };
    return outcome->reply.bytes;
}

static void on_command_end(struct part *part, const struct outcome *outcome)
{
    struct request *request = CONTAINER_OF(part, struct request, part);
    struct client *client = request->client;
    struct command *command = &request->command;
    if (verb_is_lookup(command->verb))
        window_note_reply(&client->window, outcome->reply.bytes.slice.size);
    if (!request->is_own && command->verb != VERB_STATS)
        count(client->counters, command->verb, outcome);
    client->awaits_barrier = false; /* a barrier is the only request under way */

    char scratch[BACKEND_LINE_MAX];
    struct bytes reply = reply_to_show(request, outcome, scratch);
    client->message_bytes -= command->message.slice.size;
    command_drop(command);
    finish(request, &reply);
}

/* Returns NULL, having dropped the message and doomed the client, if memory runs out. */
static inline struct request *enqueue(struct client *client, const struct command *command, struct slice key)
{
    struct block *home;
    struct request *request = reel_cut(&client->reel, sizeof *request + key.size, &home);
    if (!request) {
        block_release(command->message.block);
        client_doom(client);
        return NULL;
    }
    request->part.command = &request->command;
    request->part.on_end = verb_is_retrieval(command->verb) ? on_retrieval_end : on_command_end;
    request->command = *command;
    request->command.key = (struct slice){ request->key, key.size };
    request->command.sender = &client->sender;
    request->client = client;
    request->next = NULL;
    request->home = home;
    request->reply = (struct bytes){ 0 };
    request->failure = FAILURE_NONE;
    request->has_ended = request->ends_retrieval = request->ends_batch = request->is_own = false;
    if (key.size)
        memcpy(request->key, key.data, key.size);

    *(client->first ? &client->last->next : &client->first) = request;
    client->last = request;
    client->request_count++;
    client->message_bytes += command->message.slice.size;
    return request;
}

static void sample(struct client *client, struct slice key)
{
    if (hot_sampler_is_due(client->sampler))
        hot_sampler_add(client->sampler, key, loop_now(client->worker->loop));
}

OUT_OF_LINE void request_send_keys(struct client *client, const struct command *retrieval, struct slice *keys,
                                   size_t most)
{
    struct part *parts[ROUTE_BATCH_MAX];
    struct slice taken[ROUTE_BATCH_MAX];
    size_t count = 0;
    for (; keys->size && count < MIN(most, (size_t)ROUTE_BATCH_MAX); count++) {
        struct slice key = word_next(keys);
        struct request *request = enqueue(client, retrieval, key);
        if (!request)
            break;
        request->ends_retrieval = keys->size == 0;
        parts[count] = &request->part;
        taken[count] = (struct slice){ request->key, key.size }; /* aligned, and so quicker to hash */
        sample(client, key);
    }
    client->window.used += count;
    route_send_each(client->view, client->pool, parts, taken, count);
}

void request_send(struct client *client, const struct command *command)
{
    struct request *request = enqueue(client, command, command->key);
    if (!request)
        return;
    if (!verb_has_key(command->verb)) {
        client->awaits_barrier = true;
        (command->verb == VERB_STATS ? stats_answer : route_flush)(client->view, client->pool,
                                                                   &request->part);
        return;
    }
    client->window.used += verb_is_lookup(command->verb);
    sample(client, command->key);
    route_send(client->view, client->pool, &request->part);
}

void request_send_own(struct client *client, const struct command *command)
{
    struct request *request = enqueue(client, command, command->key);
    if (!request)
        return;
    request->is_own = true;
    route_send(client->view, client->pool, &request->part);
}

void request_answer(struct client *client, const char *literal)
{
    struct request *request = enqueue(client, &(struct command){ .verb = VERB_COUNT }, SLICE(""));
    if (request)
        finish(request, &(struct bytes){ slice_of(literal), NULL });
}

void request_end_batch(struct client *client)
{
    if (client->first)
        client->last->ends_batch = true;
}

void request_drop_replies(struct client *client)
{
    for (struct request *request = client->first; request; request = request->next)
        drop_reply(request);
}
