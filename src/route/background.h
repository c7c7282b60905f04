/*
 * A background request is a subrequest that no client's request waits for. Nothing else keeps its key and its
 * generation alive, so it owns both. A worker that is stopping waits for its background requests.
 */
#pragma once

#include "link/subrequest.h"
#include "topology/generation_ref.h"

typedef void background_handler(void *context, const struct outcome *outcome);

struct background_request {
    struct subrequest subrequest;
    struct generation_ref *ref;
    struct pool_ref *pool_ref;
    struct slice key; /* its own copy, to compose the command with */
    background_handler *on_end;
    void *context;
    char key_bytes[KEY_MAX];
};

/*
 * Copies the key and holds `ref` and its pool, on that reference's worker. Returns NULL if memory runs out.
 */
struct background_request *background_request_new(struct generation_ref *ref, const struct pool *pool,
                                                  struct slice key);

/*
 * Returns the request to send, to a link or along a route, once its command has been composed. When it ends
 * it calls `on_end`, which may be NULL, and frees itself.
 */
struct request *background_request_prepare(struct background_request *background, background_handler *on_end,
                                           void *context);

/* The same for a request that is never sent, and only brings its key to a move or a fill. */
struct request *background_request_for_key(struct background_request *background, background_handler *on_end,
                                           void *context);

/* For one that will not be sent after all. Accepts NULL. */
void background_request_free(struct background_request *background);
