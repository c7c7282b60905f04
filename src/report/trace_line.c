#include "report/trace_line.h"

#include "protocol/parse.h"
#include "report/stat_lines.h"

/* By kind alone: a reply's own bytes may be a value, as a counter's are. */
static const char *const OUTCOMES[REPLY_KIND_COUNT] = {
    [REPLY_STORED] = "stored",
    [REPLY_NOT_STORED] = "not_stored",
    [REPLY_NS] = "not_stored",
    [REPLY_EXISTS] = "exists",
    [REPLY_EX] = "exists",
    [REPLY_NOT_FOUND] = "not_found",
    [REPLY_NF] = "not_found",
    [REPLY_NONE] = "not_found",
    [REPLY_DELETED] = "deleted",
    [REPLY_TOUCHED] = "touched",
    [REPLY_ERROR] = "error:refused",
    [REPLY_CLIENT_ERROR] = "error:refused",
    [REPLY_SERVER_ERROR] = "error:server_error",
    [REPLY_UNSUPPORTED] = "error:unsupported",
};

static const char *reply_word(enum verb verb, const struct reply *reply)
{
    if (reply->kind == REPLY_SERVER_ERROR && slice_equals(reply->bytes.slice, SLICE(ERROR_TOO_LARGE)))
        return "error:too_large";
    if (verb_is_lookup(verb) && !reply_is_error(reply->kind))
        return reply_is_success(reply->kind) ? "hit" : "miss";
    if (OUTCOMES[reply->kind])
        return OUTCOMES[reply->kind];
    if (verb == VERB_MD || verb == VERB_DELETE)
        return "deleted";
    if (verb == VERB_TOUCH)
        return reply_is_success(reply->kind) ? "touched" : "not_found";
    return verb_has_value(verb) ? "stored" : "ok";
}

static void add_outcome(struct text *text, const struct traced_request *request)
{
    const struct outcome *outcome = request->outcome;
    if (outcome->failure)
        text_printf(text, " error:%s", FAILURES[outcome->failure].name);
    else
        text_printf(text, " %s", reply_word(request->verb, &outcome->reply));
}

static void add_backends(struct text *text, const struct trace *trace)
{
    if (trace->count == 0)
        text_add(text, SLICE(" -"));
    for (size_t i = 0; i < trace->count; i++) {
        text_add(text, i ? SLICE(",") : SLICE(" "));
        stat_add_list_item(text, pool_backend_name(trace->pool, trace->backends[i]));
    }
}

/* Of the value that was stored or found. */
static void add_size(struct text *text, const struct traced_request *request)
{
    const struct command *command = request->command;
    const struct reply *reply = &request->outcome->reply;
    if (request->refused_size)
        text_printf(text, " %zuB", request->refused_size);
    else if (verb_has_value(command->verb) && command->message.block)
        text_printf(text, " %zuB",
                    command->message.slice.size - command_words(command).size - 2 * strlen("\r\n"));
    else if (verb_is_lookup(request->verb) && (reply->kind == REPLY_VALUE || reply->kind == REPLY_VA))
        text_printf(text, " %zuB", reply_value(reply).size);
    else
        text_add(text, SLICE(" -"));
}

void trace_line_add_start(struct text *text, const struct traced_request *request)
{
    struct slice verb = VERBS[request->verb].name;
    text_printf(text, "%s %.*s ", client_address_spell(request->client).text, (int)verb.size, verb.data);
    text_add_escaped(text, verb_has_key(request->verb) ? request->command->key : SLICE("-"), ESCAPE_WORD);
}

void trace_line_add(struct text *text, const struct traced_request *request)
{
    trace_line_add_start(text, request);
    add_backends(text, request->trace);
    add_outcome(text, request);
    add_size(text, request);
    text_printf(text, " %.2fms", (double)request->taken / MILLISECOND);
}
