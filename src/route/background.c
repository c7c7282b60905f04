#include "route/background.h"

struct background_request *background_request_new(struct generation_ref *ref, const struct pool *pool,
                                                  struct slice key)
{
    ASSERT(key.size <= KEY_MAX);
    struct background_request *background = heap_alloc(sizeof *background);
    if (!background)
        return NULL;
    *background = (struct background_request){ .ref = ref, .key = { background->key_bytes, key.size } };
    memcpy(background->key_bytes, key.data, key.size);
    generation_ref_hold(ref);
    background->pool_ref = pool_ref_hold(ref, pool);
    return background;
}

void background_request_free(struct background_request *background)
{
    if (!background)
        return;
    command_drop(&background->subrequest.command);
    pool_ref_release(background->ref, background->pool_ref);
    generation_ref_release(background->ref);
    heap_free(background, sizeof *background);
}

static void on_subrequest_end(struct subrequest *subrequest, const struct outcome *outcome)
{
    struct background_request *background = CONTAINER_OF(subrequest, struct background_request, subrequest);
    if (background->on_end)
        background->on_end(background->context, outcome);
    background_request_free(background);
}

struct request *background_request_prepare(struct background_request *background, background_handler *on_end,
                                           void *context)
{
    background->on_end = on_end;
    background->context = context;
    return subrequest_prepare(&background->subrequest, on_subrequest_end);
}

struct request *background_request_for_key(struct background_request *background, background_handler *on_end,
                                           void *context)
{
    background->subrequest.command = (struct command){ .verb = VERB_GET, .key = background->key };
    return background_request_prepare(background, on_end, context);
}
