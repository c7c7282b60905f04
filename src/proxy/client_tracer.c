/*
 * A client that has sent `trace`. From then on it only reads: its further input is dropped, but is still
 * read, so that its end is seen at once and the workers stop tracing.
 */
#include <errno.h>

#include "protocol/grammar.h"
#include "proxy/private.h"
#include "report/pool_health.h"

/* `start`, then a name as one word, then `end`. */
static void say(struct client *client, const char *start, const char *name, const char *end)
{
    struct text line = { 0 };
    text_add(&line, slice_of(start));
    text_add_escaped(&line, slice_of(name), ESCAPE_WORD);
    text_printf(&line, "%s\r\n", end);
    if (line.failed)
        client_fail_later(client);
    else
        queue_answer(client, text_slice(&line));
    text_free(&line);
}

static bool pool_has_backend(const struct pool *pool, const char *name)
{
    for (const struct pool_backend *it = pool->backends; it < pool->backends + pool->backend_count; it++) {
        if (strcmp(it->name, name) == 0 || strcmp(it->backend->address.text, name) == 0)
            return true;
    }
    return false;
}

static bool can_reach_backend(const struct pool *pool, const struct target_pools *targets, const char *name)
{
    for (size_t i = 0; i < targets->count; i++) {
        if (pool_has_backend(targets->at[i], name))
            return true;
    }
    return pool_has_backend(pool, name);
}

static void drop_input(struct client *client)
{
    client->stream.input.start = client->stream.input.end;
}

static void await_collection(struct client *client)
{
    deadline_cancel(&client->throttle);
    deadline_set(&client->worker->tracers, &client->throttle);
}

static void open_tracer(struct client *client, const struct trace_filter *filter,
                        const struct target_pools *targets)
{
    const struct pool_config *config = client->pool->config;
    client->tracer = tracer_open(client->state, filter, loop_now(client->worker->loop));
    if (!client->tracer) {
        if (errno == EBUSY)
            say(client, "SERVER_ERROR pool ", config->name, " has too many tracers");
        else
            queue_answer(client, slice_of(FAILURES[FAILURE_RESOURCES].reply));
        return;
    }
    log_limited(LOG_INFO, "pool %s: client %s is tracing requests", config->name,
                client_address_spell(&client->address).text);
    say(client, TRACE_OPENING, config->name, "");
    for (size_t i = 0; config->route_count && i < targets->count; i++) {
        if (!targets->at[i]->config->allow_dump)
            say(client, TRACE_NOTE "keys that routes send to pool ", targets->at[i]->config->name,
                " are left out, since it lacks `allow_dump: true`");
    }
    drop_input(client);
    await_collection(client);
}

void client_start_tracer(struct client *client, struct slice arguments)
{
    const struct pool *pool = client->pool;
    struct trace_filter filter;
    struct target_pools targets;
    target_pools_find(client->ref->generation, pool, &targets);
    if (!trace_parse_arguments(arguments, &filter))
        queue_answer(client, SLICE(ERROR_FORMAT));
    else if (!pool->config->allow_dump)
        say(client, "CLIENT_ERROR a trace shows keys, so pool ", pool->config->name,
            " needs `allow_dump: true`");
    else if (filter.backend[0] && !can_reach_backend(pool, &targets, filter.backend))
        say(client, "CLIENT_ERROR no backend of this pool has the name or address ", filter.backend, "");
    else
        open_tracer(client, &filter, &targets);
}

void client_end_tracer(struct client *client)
{
    if (!client->tracer)
        return;
    deadline_cancel(&client->throttle);
    tracer_close(client->tracer);
    client->tracer = NULL;
}

/* Returns NULL if it may go on. */
static const char *reason_to_end(const struct client *client)
{
    if (client->worker->generations.is_stopping)
        return "SERVER_ERROR proxy is stopping\r\n";
    if (!client->pool || !tracer_follows(client->tracer, client->state))
        return "SERVER_ERROR a reload has taken this address from the pool\r\n";
    if (!client->pool->config->allow_dump)
        return "SERVER_ERROR a reload has turned off allow_dump\r\n";
    if (client->login.is_needed)
        return "SERVER_ERROR a reload has given the pool passwords\r\n";
    return client->phase == CLIENT_SERVING ? NULL : "END\r\n";
}

OUT_OF_LINE void client_review_tracer(struct client *client)
{
    const char *last_line = reason_to_end(client);
    drop_input(client);
    if (!last_line)
        return;
    client_end_tracer(client);
    queue_answer(client, slice_of(last_line));
    client_hang_up(client);
}

static void on_collection_due(struct deadline *deadline)
{
    struct client *client = CONTAINER_OF(deadline, struct client, throttle);
    tracer_collect(client->tracer, &client->stream.output, loop_now(client->worker->loop));
    await_collection(client);
    client_wake(client);
}

bool client_tracers_init(struct worker *worker)
{
    return deadline_queue_init(&worker->tracers, worker->loop, TRACER_INTERVAL, on_collection_due);
}
