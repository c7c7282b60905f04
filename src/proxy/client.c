/* A client's connection: when it is read, written and closed, and which pool it belongs to. */
#include <errno.h>
#include <unistd.h>

#include "proxy/private.h"

/* Replies wait for the rest of their pipeline, so that it takes one write, but no more than this. */
#define DELAYED_BYTES_MAX (64 * KB)
static const micros WRITE_DELAY = 3 * MILLISECOND;

/* How far reading may run ahead of decoding, unless the client is not reading either. */
#define READ_AHEAD (128 * KB)

static const micros HANDSHAKE_TIME = 5 * SECOND;
static const micros LINGER_TIME = SECOND;
#define LINGER_BYTES (16 * MB)

static void join_pool(struct client *client, struct pool_state *state)
{
    unsigned index = client->worker->loop->index;
    client->state = state;
    client->counters = &state->counters[index];
    client->sampler = &state->samplers[index];
    client->budget = &state->locals[index].lookups;
    client->taps = &state->locals[index].taps;
}

static void follow_reload(struct client *client, const struct generation *generation)
{
    client->serial = generation->serial;
    client->pool = generation_pool_for(generation, client->listen_id, client->state);
    if (!client->pool) {
        client_hang_up(client);
        return;
    }
    client->request_timeout = client->pool->config->request_timeout;
    client->idle_timeout = client->pool->config->idle_timeout;
    client->has_slow_log =
        client->pool->config->route_count ? generation->has_slow_log : client->pool->config->slow_log > 0;
    client_login_follow(client, client->pool->state != client->state);
    if (client->pool->state != client->state) {
        client->state->connections--;
        pool_state_release(client->state);
        join_pool(client, pool_state_hold(client->pool->state));
        client->state->connections++;
    }
}

static void hold_generation(struct client *client, struct generation_ref *ref)
{
    generation_ref_hold(client->ref = ref);
    if (client->serial != ref->generation->serial)
        follow_reload(client, ref->generation);
    if (client->pool && client->pool->config->route_count == 0)
        client->pool_ref = pool_ref_hold(ref, client->pool);
}

static void release_generation_if_idle(struct client *client)
{
    if (client->first || !client->ref)
        return;
    if (client->pool_ref)
        pool_ref_release(client->ref, client->pool_ref);
    generation_ref_release(client->ref);
    client->ref = NULL;
    client->pool_ref = NULL;
}

/* Requests on two links could overtake each other. Returns false while earlier ones have yet to end. */
OUT_OF_LINE static bool update_isolation(struct client *client)
{
    bool is_needed = isolation_is_needed(&client->isolation, loop_now(client->worker->loop));
    if (is_needed == client->isolation.is_isolated)
        return true;
    if (client->first)
        return false;
    client->isolation.is_isolated = is_needed;
    counter_add(&client->counters->connections_isolated, is_needed);
    if (is_needed)
        log_limited(LOG_WARN,
                    "backend connections keep being reset under the requests of client %s; they now go "
                    "apart from other clients' requests",
                    client_address_spell(&client->address).text);
    return true;
}

/* Requests of two generations could overtake each other, so those of the older one end first. */
static void take_requests(struct client *client)
{
    struct generation_ref *ref = generation_refs_current(&client->worker->generations);
    release_generation_if_idle(client);
    if ((client->ref && client->ref != ref) || (client->isolation.strikes && !update_isolation(client))) {
        client->is_stalled = true;
        return;
    }
    if (!client->ref)
        hold_generation(client, ref);
    size_t size_before = input_size(&client->stream.input);
    intake_run(client);
    if (input_size(&client->stream.input) < size_before)
        client->last_command = loop_now(client->worker->loop);
}

void client_close(struct client *client)
{
    deadline_cancel(&client->deadline);
    deadline_cancel(&client->throttle);
    client_end_dump(client);
    client_end_tracer(client);
    stream_close(&client->stream);
    output_clear(&client->stream.output);
    queue_drop_replies(client);
    client->phase = CLIENT_CLOSED;
    client_wake(client);
}

static void fail(struct client *client, int cause)
{
    if (cause == EPROTO || cause == ENOMEM || cause == ETIMEDOUT)
        log_limited(LOG_WARN, "closed %sclient %s: %s", client->stream.tls ? "TLS " : "",
                    client_address_spell(&client->address).text, stream_failure(cause));
    counter_add(&client->counters->connections_failed, 1);
    client_close(client);
}

OUT_OF_LINE void client_fail_later(struct client *client)
{
    client->stream.output.failed = true;
    client_wake(client);
}

void client_throttle(struct client *client)
{
    if (!client->throttle.queue)
        deadline_set(&client->worker->throttled, &client->throttle);
}

void client_hang_up(struct client *client)
{
    client->must_linger = input_size(&client->stream.input) > 0;
    client->stream.input.start = client->stream.input.end;
    client->decoder = (struct decoder){ 0 };
    client->is_stalled = false;
    client->phase = CLIENT_FINISHING;
    client_wake(client);
}

static void close_gracefully(struct client *client)
{
    struct stream *stream = &client->stream;
    bool is_sending = client->must_linger || stream_has_unread(stream);
    if (!is_sending || !stream_set_reading(stream, true)) {
        client_close(client);
        return;
    }
    stream_end_output(stream);
    client->phase = CLIENT_LINGERING;
    deadline_cancel(&client->deadline);
    deadline_set(&client->worker->lingering, &client->deadline);
}

static void linger(struct client *client)
{
    enum stream_status status = stream_read(&client->stream, 0);
    client->bytes_lingered += input_size(&client->stream.input);
    input_clear(&client->stream.input);
    if (status != STREAM_OK || client->bytes_lingered >= LINGER_BYTES)
        client_close(client);
}

/* A client that is not reading its replies may be writing a whole batch first, so it must still be read. */
static bool should_read(const struct client *client)
{
    const struct stream *stream = &client->stream;
    if (client->phase != CLIENT_SERVING)
        return false;
    if (client->login.is_needed)
        return input_size(&stream->input) < LOGIN_INPUT_MAX;
    return !client->is_stalled || stream->is_blocked || input_size(&stream->input) < READ_AHEAD;
}

/* Never 0, since a read of no bytes would look like the end of the stream. */
static size_t most_to_read(const struct client *client, size_t input_max)
{
    if (client->login.is_needed)
        input_max = MIN(input_max, LOGIN_INPUT_MAX);
    return input_max - MIN(input_size(&client->stream.input), input_max - 1);
}

static void set_reading(struct client *client, bool is_reading)
{
    struct stream *stream = &client->stream;
    /* The time for which it was not read does not count against it. */
    if (is_reading && !stream->is_reading && !stream->is_blocked)
        client->last_progress = loop_now(client->worker->loop);
    if (!stream_set_reading(stream, is_reading))
        client_fail_later(client);
}

/* Gives back what it no longer needs, and decides what it waits for next. */
static void update_after_io(struct client *client)
{
    bool is_answered = !client->first && !client->is_stalled;
    release_generation_if_idle(client);
    input_shrink(&client->stream.input);
    if (is_answered)
        window_reset(&client->window);
    set_reading(client, should_read(client));
    if (client->stream.output.failed)
        fail(client, ENOMEM);
    else if (is_answered && client->phase == CLIENT_FINISHING && client->stream.output.size == 0)
        close_gracefully(client);
}

static void receive(struct client *client, size_t input_max)
{
    struct stream *stream = &client->stream;
    size_t size_before = input_size(&stream->input);
    enum stream_status status =
        stream_read_up_to(stream, client->decoder.expected, most_to_read(client, input_max));
    if (status == STREAM_FAILED) {
        fail(client, errno);
        return;
    }
    if (status == STREAM_ENDED)
        client->phase = CLIENT_FINISHING;
    counter_add(&client->counters->bytes_read, input_size(&stream->input) - size_before);
    client->last_progress = loop_now(client->worker->loop);
    if (client->deadline.queue == &client->worker->handshakes && tls_is_established(stream->tls))
        deadline_cancel(&client->deadline);
    if (stream->tls && stream->output.size)
        client_wake(client); /* a write may have been waiting for this read */
    if (client->worker->is_short_of_memory)
        memory_limit_compact_input(client); /* or a request would keep the whole block */
    take_requests(client);
    update_after_io(client);
}

/* For a stream that is readable. */
static bool has_hung_up(const struct stream *stream)
{
    return !stream_has_unread(stream) && !(stream->tls && tls_has_pending(stream->tls));
}

/* One that has hung up is read even if it has no room, since that frees what it holds. */
OUT_OF_LINE static void receive_capped(struct client *client)
{
    const struct stream *stream = &client->stream;
    size_t input_max = memory_limit_input_max(client->worker);
    if (input_size(&stream->input) < input_max || has_hung_up(stream)) {
        receive(client, input_max);
    } else {
        set_reading(client, false); /* until its next service */
        client_throttle(client);
    }
}

static void on_readable(struct client *client)
{
    if (client->worker->is_input_capped)
        receive_capped(client);
    else
        receive(client, SIZE_MAX);
    memory_limit_report(client->worker);
}

static void on_event(evutil_socket_t fd, short what, void *argument)
{
    struct client *client = argument;
    if (what & EV_WRITE) {
        stream_unblock(&client->stream);
        client->must_write = true;
        client_wake(client);
    } else if (client->phase == CLIENT_LINGERING) {
        linger(client);
    } else {
        on_readable(client);
    }
}

void client_drain(struct client *client)
{
    if (client->phase == CLIENT_SERVING)
        receive(client, SIZE_MAX);
    if (client->phase <= CLIENT_FINISHING && client->login.owes_refusal)
        client_hang_up(client); /* or a run of wrong passwords would hold up the stop */
    else if (client->phase == CLIENT_SERVING)
        client->phase = CLIENT_FINISHING;
    client_wake(client);
}

static void write_if_due(struct client *client)
{
    struct output *output = &client->stream.output;
    size_t size = output->size;
    if (size == 0) {
        client->must_write = false;
    } else if (client->must_write || !client->first || size >= DELAYED_BYTES_MAX) {
        client->must_write = false;
        deadline_cancel(&client->deadline);
        enum stream_status status = stream_write(&client->stream);
        counter_add(&client->counters->bytes_written, size - output->size);
        if (status != STREAM_OK)
            fail(client, errno);
        else if (output->size < size)
            client->last_progress = loop_now(client->worker->loop);
    } else if (!client->deadline.queue) {
        deadline_set(&client->worker->delayed_writes, &client->deadline);
    }
}

static void client_free(struct client *client)
{
    release_generation_if_idle(client);
    loop_cancel(client->worker->loop, &client->service);
    conns_forget_client(client);
    LIST_REMOVE(client, siblings);
    worker_forget_client(client->worker, client->state);
    free(client);
}

static void service(struct task *task)
{
    struct client *client = CONTAINER_OF(task, struct client, service);
    struct worker *worker = client->worker;
    if (client->phase <= CLIENT_FINISHING)
        write_if_due(client);
    if (client->phase <= CLIENT_FINISHING) {
        if (client->is_stalled || client->serial != worker->generations.current_serial)
            take_requests(client);
        update_after_io(client);
    }
    if (client->phase == CLIENT_CLOSED && !client->first)
        client_free(client);
    memory_limit_report(worker);
}

static bool open_stream(struct client *client, const struct handoff *handoff)
{
    SSL *tls = handoff->tls ? tls_accept(handoff->tls, handoff->fd) : NULL;
    if (handoff->tls && !tls) {
        close(handoff->fd);
        return false;
    }
    if (tls)
        deadline_set(&client->worker->handshakes, &client->deadline);
    return stream_open(&client->stream, client->worker->loop, handoff->fd, tls, on_event, client) &&
           stream_set_reading(&client->stream, true);
}

void client_open(const struct handoff *handoff)
{
    struct worker *worker = handoff->worker;
    struct client *client = malloc(sizeof *client);
    if (!client) {
        close(handoff->fd);
        worker_forget_client(worker, handoff->state);
        return;
    }
    *client = (struct client){ .worker = worker,
                               .service.run = service,
                               .window.size = WINDOW_FIRST,
                               .listen_id = handoff->listen_id,
                               .address = handoff->address,
                               .accepted_at = handoff->accepted_at,
                               .last_command = handoff->accepted_at,
                               .last_progress = loop_now(worker->loop) };
    join_pool(client, handoff->state);
    LIST_INSERT_HEAD(&worker->clients, client, siblings);
    if (open_stream(client, handoff))
        client_wake(client); /* its pool may have gone while it was on its way */
    else
        fail(client, ENOMEM);
}

static void on_write_due(struct deadline *deadline)
{
    struct client *client = CONTAINER_OF(deadline, struct client, deadline);
    client->must_write = true;
    client_wake(client);
}

static void on_throttle_over(struct deadline *deadline)
{
    client_wake(CONTAINER_OF(deadline, struct client, throttle));
}

static void on_handshake_too_long(struct deadline *deadline)
{
    fail(CONTAINER_OF(deadline, struct client, deadline), ETIMEDOUT);
}

static void on_lingered(struct deadline *deadline)
{
    client_close(CONTAINER_OF(deadline, struct client, deadline));
}

bool clients_init(struct worker *worker)
{
    LIST_INIT(&worker->clients);
    return deadline_queue_init(&worker->delayed_writes, worker->loop, WRITE_DELAY, on_write_due) &&
           deadline_queue_init(&worker->handshakes, worker->loop, HANDSHAKE_TIME, on_handshake_too_long) &&
           deadline_queue_init(&worker->lingering, worker->loop, LINGER_TIME, on_lingered) &&
           deadline_queue_init(&worker->throttled, worker->loop, LOOKUP_PERIOD, on_throttle_over) &&
           client_logins_init(worker) && client_tracers_init(worker) && timeouts_init(worker) &&
           conns_init(worker);
}

void clients_destroy(struct worker *worker)
{
    deadline_queue_destroy(&worker->delayed_writes);
    deadline_queue_destroy(&worker->handshakes);
    deadline_queue_destroy(&worker->lingering);
    deadline_queue_destroy(&worker->throttled);
    deadline_queue_destroy(&worker->login_delays);
    deadline_queue_destroy(&worker->tracers);
    timeouts_destroy(worker);
    conns_destroy(worker);
}
