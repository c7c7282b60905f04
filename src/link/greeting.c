/*
 * The first exchange on a connection, before it carries any request. A get shows that the backend has really
 * taken the connection, so no later failure is mistaken for a refusal. Three questions then tell what the
 * backend can take: its version, whether it knows meta commands, and its settings. If the answer to the get
 * demands a login, that comes before the questions.
 *
 * twemproxy hangs up on the questions. A server that dies at that moment looks the same, so the backend is
 * taken for a twemproxy only if it does so on two connections in a row. The third then asks nothing.
 */
#include "backend/health.h"
#include "link/backend_login.h"
#include "link/private.h"

enum { HANG_UPS_OF_TWEMPROXY = 2 };

void link_greet(struct link *link)
{
    char key[FENCE_KEY_SIZE];
    link->state = LINK_GREETING;
    link->greeting.awaited = VERB_GET;
    output_add(&link->stream.output, SLICE("get "));
    output_add(&link->stream.output, link_fence_key(link, key));
    output_add(&link->stream.output, SLICE("\r\n"));
}

static void ask_questions(struct link *link)
{
    link->capabilities = capabilities_of(COMMANDS_ALL);
    link->greeting.awaited = VERB_VERSION;
    output_add(&link->stream.output, SLICE("version\r\nmn\r\nstats settings\r\n"));
}

static void open_link(struct link *link)
{
    link->state = LINK_OPEN;
    link->greeting = (struct greeting){ 0 };
    link->admits_all = link->capabilities.commands == COMMANDS_ALL && link->index != LINK_INDEX_ISOLATED;
    health_note_connection(link->backend);
    backend_note_capabilities(link->backend, &link->capabilities);
}

/* A server that did not know a question may hang up at any moment, so its requests get a new connection. */
static void restart_with(struct link *link, enum command_set commands)
{
    link->capabilities = capabilities_of(commands);
    link->greeting.has_asked_before = true;
    link_restart(link);
}

static void note_connection_taken(struct link *link)
{
    if (link->greeting.has_asked_before)
        open_link(link);
    else
        ask_questions(link);
}

static void log_in(struct link *link)
{
    const char *problem = backend_login_send(link->backend, &link->stream.output);
    if (problem)
        link_fail(link, FAILURE_LOGIN, problem);
    else
        link->greeting.awaited = VERB_SET;
}

static void take_reply_to_login(struct link *link, const struct reply *reply)
{
    const char *problem = backend_login_check(link->backend, reply->bytes.slice);
    if (problem)
        link_fail(link, FAILURE_LOGIN, problem);
    else
        note_connection_taken(link);
}

static bool take_reply_to_get(struct link *link, const struct reply *reply)
{
    char key[FENCE_KEY_SIZE];
    if (reply->kind == REPLY_VALUE)
        return slice_equals(reply->key, link_fence_key(link, key));
    if (backend_login_is_demanded(reply->bytes.slice))
        log_in(link);
    else if (reply->kind == REPLY_END || reply->kind == REPLY_SERVER_ERROR)
        note_connection_taken(link);
    else
        return false;
    return true;
}

/* Returns whether the reply fits. */
static bool take_reply(struct link *link, const struct reply *reply)
{
    bool tells_nothing = reply_is_error(reply->kind) || reply->kind == REPLY_END;
    switch (link->greeting.awaited) {
    case VERB_GET:
        return take_reply_to_get(link, reply);
    case VERB_SET:
        take_reply_to_login(link, reply);
        return true;
    case VERB_VERSION:
        if (reply->kind == REPLY_VERSION)
            capabilities_read_version(&link->capabilities, reply);
        link->greeting.awaited = VERB_MN;
        return reply->kind == REPLY_VERSION || tells_nothing;
    case VERB_MN:
        link->greeting.awaited = VERB_STATS;
        tells_nothing |= reply->kind == REPLY_EN; /* memcached 1.5.19 to 1.5.22 */
        if (tells_nothing)
            restart_with(link, COMMANDS_CLASSIC);
        return reply->kind == REPLY_MN || tells_nothing;
    default:
        if (reply->kind != REPLY_STATS && !tells_nothing)
            return false;
        capabilities_read_settings(&link->capabilities, reply);
        open_link(link);
        return true;
    }
}

static void fail_on(struct link *link, struct slice input)
{
    if (slice_starts_with(input, SLICE("ERROR Too many open connections")))
        link_fail(link, FAILURE_CONNECT, "it has too many connections; raise memcached's -c");
    else
        link_reject_reply(link);
}

void link_read_greeting(struct link *link)
{
    struct input *input = &link->stream.input;
    while (link->state == LINK_GREETING && input_size(input)) {
        struct reply reply;
        struct slice rest = input_slice(input);
        enum reply_status status = reply_parse(rest, &reply);
        link->expected = status == REPLY_PARTIAL ? reply.bytes.slice.size : 0;
        if (status == REPLY_PARTIAL)
            return;
        if (status == REPLY_COMPLETE)
            input->start += reply.bytes.slice.size;
        if (status == REPLY_MALFORMED || !take_reply(link, &reply))
            fail_on(link, rest);
    }
}

bool link_greeting_closed(struct link *link)
{
    if (link->greeting.awaited == VERB_GET || link->greeting.awaited == VERB_SET)
        return false;
    if (++link->greeting.hang_ups == HANG_UPS_OF_TWEMPROXY)
        restart_with(link, COMMANDS_TWEMPROXY);
    else
        link_restart(link);
    return true;
}
