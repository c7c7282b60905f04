/* Looks names up on threads of its own, since a lookup blocks. */
#pragma once

#include "backend/backend.h"
#include "net/nameservers.h"

/* Sets whom to ask for backends' names. They are copied. */
void resolver_use(const struct nameservers *nameservers);

/*
 * Has the backend's name looked up soon, unless it has an IP address, is absent, or a lookup is under way.
 * From any thread.
 */
void resolver_refresh(struct backend *backend);

/* Has the job run ahead of the backends' names. Returns false if no thread can run it. From any thread. */
bool resolver_run_first(struct resolver_job *job);

/*
 * Waits briefly for lookups under way. Returns false if one goes on, and so still uses its backend and the
 * runtime.
 */
bool resolver_stop(void);
