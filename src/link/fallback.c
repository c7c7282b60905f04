/*
 * Sends a binary client's write in its classic form, where the meta command will not do. That is known only
 * here, once the backend has told what it can take. The client's response then has no CAS token.
 */
#include "link/private.h"
#include "link/subrequest.h"
#include "protocol/classic.h"
#include "protocol/parse.h"

struct fallback {
    struct subrequest subrequest;
    struct request *original;
};

static void on_end(struct subrequest *subrequest, const struct outcome *outcome)
{
    struct fallback *fallback = CONTAINER_OF(subrequest, struct fallback, subrequest);
    struct request *original = fallback->original;
    heap_free(fallback, sizeof *fallback);
    request_end(original, outcome);
}

/* Returns NULL if memory runs out. */
static struct fallback *fallback_new(struct request *original)
{
    struct fallback *fallback = heap_alloc(sizeof *fallback);
    if (!fallback)
        return NULL;
    fallback->original = original;
    classic_compose(&fallback->subrequest.command, original->command);
    if (command_is_complete(&fallback->subrequest.command))
        return fallback;
    heap_free(fallback, sizeof *fallback);
    return NULL;
}

static struct request *fall_back(struct link *link, struct request *original)
{
    struct fallback *fallback = fallback_new(original);
    if (!fallback) {
        counter_add(&link->counters->errors, 1);
        link_journal_and_fail(link->backend, original, FAILURE_RESOURCES);
        return NULL;
    }
    struct request *request = subrequest_prepare(&fallback->subrequest, on_end);
    request->queued_at = original->queued_at;
    request->tries_used = original->tries_used;
    return request;
}

struct request *link_choose_form(struct link *link, struct request *request)
{
    const struct command *command = request->command;
    bool would_drop_item = capabilities_would_drop_item(&link->capabilities, command);
    if ((would_drop_item || !capabilities_allow(&link->capabilities, command)) && classic_exists(command))
        return fall_back(link, request);
    if (!would_drop_item)
        return request;
    counter_add(&link->counters->errors, 1);
    request_answer(request, REPLY_SERVER_ERROR, SLICE(ERROR_TOO_LARGE));
    return NULL;
}
