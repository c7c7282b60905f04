/*
 * flush_all has no key, so it passes no stages. It goes to every pool that the client can reach. Each is
 * flushed on its own, so that one whose backend has stalled does not hold up the clients of the others.
 */
#pragma once

#include "link/request.h"
#include "net/client_address.h"
#include "topology/generation_ref.h"

/* `ref` must be the current one, and have a user until the request ends. */
void flush_send(struct generation_ref *ref, const struct pool *pool, const struct client_address *client,
                struct request *request);
