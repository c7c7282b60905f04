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

/* Returns NULL if there is no classic form, or no memory. */
static struct request *classic_request(struct request *original)
{
    struct fallback *fallback = heap_alloc(sizeof *fallback);
    if (!fallback)
        return NULL;
    if (!classic_compose(&fallback->subrequest.command, original->command)) {
        heap_free(fallback, sizeof *fallback);
        return NULL;
    }
    fallback->original = original;
    struct request *request = subrequest_prepare(&fallback->subrequest, on_end);
    request->queued_at = original->queued_at;
    request->tries_used = original->tries_used;
    return request;
}

struct request *link_choose_form(struct link *link, struct request *request)
{
    bool is_too_large = capabilities_find_too_large(&link->capabilities, request->command);
    if (!is_too_large && capabilities_allow(&link->capabilities, request->command))
        return request;
    struct request *classic = classic_request(request);
    if (classic || !is_too_large)
        return classic ? classic : request;
    counter_add(&link->counters->errors, 1);
    request_answer(request, REPLY_SERVER_ERROR, SLICE(ERROR_TOO_LARGE));
    return NULL;
}
