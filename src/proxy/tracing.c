/*
 * Follows a client's requests for those who want to see them: tracers, the slow log and the debug log. Each
 * request goes on inside a wrapper that notes its backends and its time. While nobody wants that, no request
 * comes here.
 */
#include "protocol/parse.h"
#include "proxy/private.h"
#include "route/flush.h"
#include "route/route.h"

/* For each pool. */
enum { SLOW_LINES_AT_ONCE = 10 };
static const micros SLOW_LINE_INTERVAL = SECOND;

struct wrapper {
    struct request request; /* goes on in the original's place */
    struct request *original;
    struct client *client;
    micros started;
    enum verb verb;
    struct trace trace;
};

/* Never 0, which stands for none. */
static unsigned next_id(void)
{
    static atomic_uint last;
    unsigned id = ++last;
    return id ? id : ++last;
}

static void log_line(enum log_level level, unsigned skipped, struct text *line)
{
    if (!line->failed)
        log_write_escaped(level, skipped, "%s", line->data);
    text_free(line);
}

static void add_pool(struct text *line, const struct pool *pool)
{
    text_add(line, SLICE("pool "));
    text_add_escaped(line, slice_of(pool->config->name), ESCAPE_TEXT);
}

OUT_OF_LINE static void log_start_of(const struct pool *pool, const struct traced_request *traced)
{
    struct text line = { 0 };
    text_printf(&line, "request %u: begins in ", traced->trace->id);
    add_pool(&line, pool);
    text_add(&line, SLICE(": "));
    trace_line_add_start(&line, traced);
    log_line(LOG_DEBUG, 0, &line);
}

OUT_OF_LINE static void log_end_of(const struct traced_request *traced)
{
    struct text line = { 0 };
    text_printf(&line, "request %u: ends: ", traced->trace->id);
    trace_line_add(&line, traced);
    log_line(LOG_DEBUG, 0, &line);
}

OUT_OF_LINE static void log_as_slow(struct client *client, const struct traced_request *traced)
{
    unsigned skipped;
    counter_add(&client->counters->slow_requests, 1);
    if (!log_limit_allows(&client->state->slow_log_limit, SLOW_LINE_INTERVAL, SLOW_LINES_AT_ONCE, &skipped))
        return;
    struct text line = { 0 };
    add_pool(&line, client->pool);
    text_add(&line, SLICE(": slow request: "));
    trace_line_add(&line, traced);
    log_line(LOG_WARN, skipped, &line);
}

static void report_end(struct client *client, const struct traced_request *traced)
{
    const struct pool_config *own = client->pool->config, *keys = traced->trace->pool->config;
    micros slow = keys->slow_log ? keys->slow_log : own->slow_log;
    if (traced->trace->id)
        log_end_of(traced);
    if (slow && traced->taken >= slow)
        log_as_slow(client, traced);
    if (taps_exist(client->taps) && own->allow_dump && keys->allow_dump)
        tracers_offer(client->taps, traced);
}

static void on_end(struct request *request, const struct outcome *outcome)
{
    struct wrapper *wrapper = CONTAINER_OF(request, struct wrapper, request);
    struct request *original = wrapper->original;
    struct client *client = wrapper->client;
    report_end(client, &(struct traced_request){
                           &client->address, wrapper->verb, request->command, &wrapper->trace, outcome,
                           .taken = loop_now(client->worker->loop) - wrapper->started });
    heap_free(wrapper, sizeof *wrapper);
    request_end(original, outcome);
}

static void begin(struct trace *trace, struct client *client, enum verb verb, const struct command *command)
{
    trace->pool = verb_has_key(verb)
                      ? generation_routed_pool(client->ref->generation, client->pool, command->key)
                      : client->pool;
    trace->id = log_shows(LOG_DEBUG) ? next_id() : 0;
    trace->count = 0;
    if (trace->id)
        log_start_of(client->pool,
                     &(struct traced_request){ &client->address, verb, command, .trace = trace });
}

/* Without memory for a wrapper, the request goes unseen rather than fail. */
OUT_OF_LINE void tracing_send(struct client *client, enum verb verb, struct request *request)
{
    struct wrapper *wrapper = heap_alloc(sizeof *wrapper);
    if (wrapper) {
        wrapper->request = (struct request){ .command = request->command, .on_end = on_end };
        wrapper->original = request;
        wrapper->client = client;
        wrapper->started = loop_now(client->worker->loop);
        wrapper->verb = verb;
        begin(&wrapper->trace, client, verb, request->command);
        request = &wrapper->request;
    }
    if (verb_has_key(verb))
        route_send_traced(client->ref, client->pool, request, wrapper ? &wrapper->trace : NULL);
    else
        flush_send(client->ref, client->pool, &client->address, request);
}

void tracing_note_too_large(struct client *client, enum verb verb, struct slice key, size_t size)
{
    const struct command command = { .verb = verb, .key = key };
    const struct outcome outcome = { .reply = reply_of_line(REPLY_SERVER_ERROR, SLICE(ERROR_TOO_LARGE)) };
    struct trace trace;
    begin(&trace, client, verb, &command);
    report_end(client, &(struct traced_request){ &client->address, verb, &command, &trace,
                                                 .outcome = &outcome, .refused_size = size });
}
