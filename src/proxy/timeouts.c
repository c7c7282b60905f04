/*
 * Enforces request_timeout and idle_timeout. A timer for each client would have to be moved at every read, so
 * clients only note the time, and one timer looks at them all.
 */
#include "proxy/private.h"

/* A client is closed at most one interval late. */
enum { CHECKS_PER_TIMEOUT = 8 };
static const micros SHORTEST_INTERVAL = 5 * MILLISECOND;
static const micros LONGEST_INTERVAL = SECOND;

bool client_is_awaited(const struct client *client)
{
    const struct stream *stream = &client->stream;
    if (stream->is_blocked)
        return true;
    if (client->first || client_is_throttled(client) || client->phase != CLIENT_SERVING)
        return false;
    return input_size(&stream->input) || decoder_is_skipping(&client->decoder) ||
           stream_is_mid_record(stream);
}

/*
 * Time spent waiting for a backend is not the client's. And a full socket is reported as writable only once
 * much of it has drained, which can take a slow reader long.
 */
static void note_hidden_progress(struct client *client, micros now)
{
    bool is_blocked = client->stream.is_blocked;
    size_t in_socket = is_blocked ? stream_bytes_in_socket(&client->stream) : 0;
    if (is_blocked ? in_socket < client->bytes_in_socket
                   : client->first || client_is_throttled(client) || client->tracer)
        client->last_progress = now;
    client->bytes_in_socket = in_socket;
}

/* One that has yet to follow a reload has no pool that is sure to exist. */
static const char *pool_name(const struct client *client)
{
    bool has_pool = client->serial == client->worker->generations.current_serial && client->pool;
    return has_pool ? client->pool->config->name : "from before a reload";
}

static const char *what_is_awaited(const struct client *client)
{
    if (client->login.is_needed)
        return "had not logged in";
    return client->stream.is_blocked ? "left its replies unread" : "stopped in the middle of a command";
}

static void time_out(struct client *client, bool is_awaited)
{
    struct client_address_text address = client_address_spell(&client->address);
    if (is_awaited)
        log_limited(LOG_WARN, "pool %s: closed client %s, which %s, after request_timeout", pool_name(client),
                    address.text, what_is_awaited(client));
    else
        log_limited(LOG_DEBUG, "pool %s: closed client %s after idle_timeout", pool_name(client),
                    address.text);
    counter_add(&client->counters->connections_timed_out, 1);
    client_close(client);
}

/* Progress does not count here, or a client could keep its place for ever without a password. */
static bool is_login_overdue(const struct client *client, micros now)
{
    return client->login.is_needed && client->request_timeout &&
           now - client->login.needed_since >= client->request_timeout;
}

static void check_client(struct client *client, micros now)
{
    if (is_login_overdue(client, now)) {
        time_out(client, true);
        return;
    }
    note_hidden_progress(client, now);
    bool is_awaited = client_is_awaited(client);
    micros timeout = is_awaited ? client->request_timeout : client->idle_timeout;
    if (!timeout || now - client->last_progress < timeout)
        return;
    /* If the worker itself was held up, the client's next bytes may be waiting. */
    if (!client->stream.is_reading || !stream_has_unread(&client->stream))
        time_out(client, is_awaited);
}

static void on_check(evutil_socket_t fd, short what, void *argument)
{
    struct worker *worker = argument;
    struct client *client;
    LIST_FOREACH(client, &worker->clients, siblings) {
        if (client->phase <= CLIENT_FINISHING)
            check_client(client, loop_now(worker->loop));
    }
}

static micros interval_for(micros timeout)
{
    return timeout ? MAX(timeout / CHECKS_PER_TIMEOUT, SHORTEST_INTERVAL) : LONGEST_INTERVAL;
}

/* A timer that is running is left alone unless it must change, or a stream of reloads could put it off. */
void timeouts_schedule(struct worker *worker)
{
    const struct config *config = worker->generations.current->generation->config;
    micros interval = LONGEST_INTERVAL;
    for (const struct pool_config *pool = config->pools; pool < config->pools + config->pool_count; pool++)
        interval = MIN(interval, MIN(interval_for(pool->request_timeout), interval_for(pool->idle_timeout)));
    if (interval != worker->timeout_interval && timer_start(worker->timeout_check, interval))
        worker->timeout_interval = interval;
}

/* It is started here, where a lack of memory can still fail the start. */
bool timeouts_init(struct worker *worker)
{
    worker->timeout_interval = LONGEST_INTERVAL;
    worker->timeout_check = event_new(worker->loop->base, -1, EV_PERSIST, on_check, worker);
    return worker->timeout_check && timer_start(worker->timeout_check, worker->timeout_interval);
}

void timeouts_destroy(struct worker *worker)
{
    if (worker->timeout_check)
        event_free(worker->timeout_check);
}
