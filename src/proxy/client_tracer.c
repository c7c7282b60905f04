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

static bool can_reach_backend(const struct generation *generation, const struct pool *pool, const char *name)
{
    struct target_pools targets;
    target_pools_find(generation, pool, &targets);
    for (size_t i = 0; i < targets.count; i++) {
        if (pool_has_backend(targets.at[i], name))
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

/* Each is named, since it reads keys. The limit is against one that connects in a loop. */
static void log_tracer(struct client *client)
{
    char name[CONFIG_NAME_MAX * ESCAPE_GROWTH];
    unsigned skipped;
    if (!log_limit_allows(&client->state->tracer_log_limit, SECOND, 2 * TRACERS_MAX, &skipped))
        return;
    escape(slice_of(client->pool->config->name), ESCAPE_TEXT, name, sizeof name);
    log_write_escaped(LOG_INFO, skipped, "pool %s: client %s is tracing requests", name,
                      client_address_spell(&client->address).text);
}

static void mark_routes(const struct pool_config *from, bool *is_routed)
{
    for (size_t i = 0; i < from->route_count; i++)
        is_routed[from->routes[i].pool] = true;
}

/* At the start, and again after each reload. A failover pool has no keys of its own to hide. */
static void note_hidden_pools(struct client *client)
{
    const struct generation *generation = client->ref->generation;
    bool is_routed[CONFIG_POOLS_MAX] = { false };
    struct target_pools targets;
    client->tracer_generation = generation->number;
    target_pools_find(generation, client->pool, &targets);
    mark_routes(client->pool->config, is_routed);
    for (size_t i = 0; i < targets.count; i++)
        mark_routes(targets.at[i]->config, is_routed);
    for (size_t i = 0; i < targets.count; i++) {
        const struct pool_config *config = targets.at[i]->config;
        if (is_routed[targets.at[i] - generation->pools] && !config->allow_dump)
            say(client, TRACE_NOTE "keys that routes send to pool ", config->name,
                " are left out, since it lacks `allow_dump: true`");
    }
}

static void open_tracer(struct client *client, const struct trace_filter *filter)
{
    const char *pool = client->pool->config->name;
    client->tracer = tracer_open(client->state, filter, loop_now(client->worker->loop));
    if (!client->tracer) {
        if (errno == EBUSY)
            say(client, "SERVER_ERROR pool ", pool, " has too many tracers");
        else
            queue_answer(client, slice_of(FAILURES[FAILURE_RESOURCES].reply));
        return;
    }
    log_tracer(client);
    say(client, TRACE_OPENING, pool, "");
    note_hidden_pools(client);
    drop_input(client);
    await_collection(client);
}

void client_start_tracer(struct client *client, struct slice arguments)
{
    const struct pool *pool = client->pool;
    struct trace_filter filter;
    if (!trace_parse_arguments(arguments, &filter))
        queue_answer(client, SLICE(ERROR_FORMAT));
    else if (!pool->config->allow_dump)
        say(client, "CLIENT_ERROR a trace shows keys, so pool ", pool->config->name,
            " needs `allow_dump: true`");
    else if (filter.backend[0] && !can_reach_backend(client->ref->generation, pool, filter.backend))
        say(client, "CLIENT_ERROR no backend of this pool has the name or address ", filter.backend, "");
    else
        open_tracer(client, &filter);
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

/* Lines that nobody is reading must not hold up a stop. */
static void hang_up_with(struct client *client, const char *last_line)
{
    client_end_tracer(client);
    if (client->stream.is_blocked)
        output_clear(&client->stream.output);
    else
        queue_answer(client, slice_of(last_line));
    client_hang_up(client);
}

OUT_OF_LINE void client_review_tracer(struct client *client)
{
    const char *last_line = reason_to_end(client);
    drop_input(client);
    if (last_line)
        hang_up_with(client, last_line);
    else if (client->tracer_generation != client->ref->generation->number)
        note_hidden_pools(client);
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
