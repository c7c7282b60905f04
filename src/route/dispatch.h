/*
 * The last stage, and the last check before any request with a key goes to a link. It makes sure that no
 * request waits for a backend that is down, and that none sees the value of a journaled key.
 */
#pragma once

#include "route/stage.h"

/* Sends each request to its key's owner. */
extern const struct stage DISPATCH_STAGE;

/* For a stage that has chosen the backend itself. */
void dispatch_to(const struct route *route, struct backend *backend, struct request *request);

/* The same for a request that has no route. */
void dispatch_untraced(struct generation_ref *ref, const struct pool *pool, struct backend *backend,
                       struct request *request);

/* The same for a read whose backend has just passed backend_serves_key. It counts no remote read. */
void dispatch_checked(struct generation_ref *ref, const struct pool *pool, struct backend *backend,
                      struct request *request);

/*
 * Fails a request before it has reached a backend. Like any write that fails, it first journals its key
 * wherever the pool may have it.
 */
void dispatch_fail(const struct pool *pool, struct request *request, enum failure failure);

static inline void dispatch_fail_no_memory(const struct pool *pool, struct request *request)
{
    dispatch_fail(pool, request, FAILURE_RESOURCES);
}

/* For a command that has gone to a backend in another zone. Counts it if it is a client's read. */
void dispatch_count_remote(struct generation_ref *ref, const struct pool *pool,
                           const struct command *command);
