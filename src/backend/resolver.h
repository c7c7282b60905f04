/* Looks up backends' host names on threads of its own, since getaddrinfo blocks. */
#pragma once

#include "backend/backend.h"

/*
 * Has the backend's name looked up soon, unless it has an IP address or a lookup is under way. From any
 * thread.
 */
void resolver_refresh(struct backend *backend);

/*
 * Waits briefly for lookups under way. Returns false if one goes on, and so still uses its backend and the
 * runtime.
 */
bool resolver_stop(void);
