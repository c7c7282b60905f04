/*
 * Sends a binary client's write in its classic form, where the meta command will not do. That is known only
 * here, once the backend has told what it can take. The client's response then has no CAS token.
 */
#include "link/private.h"
#include "link/subrequest.h"
#include "protocol/classic.h"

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

struct request *link_fall_back(struct request *original)
{
    struct fallback *fallback = heap_alloc(sizeof *fallback);
    if (!fallback)
        return original;
    if (!classic_compose(&fallback->subrequest.command, original->command)) {
        heap_free(fallback, sizeof *fallback);
        return original;
    }
    fallback->original = original;
    struct request *request = subrequest_prepare(&fallback->subrequest, on_end);
    request->queued_at = original->queued_at;
    request->tries_used = original->tries_used;
    return request;
}
