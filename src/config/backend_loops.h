/*
 * A backend may be another pool's listener. If that pool leads back to the first, requests go round until
 * they time out. This finds the loops that the file itself shows; daemon/loop_watch.h finds those that names
 * make.
 */
#pragma once

#include "config/loader.h"

/* Warns of each backend that is part of a loop. Fails only if memory runs out. */
bool backend_loops_check(struct loader *loader);

/*
 * Words the warning for a backend of `pool` that reaches a listener of `target`, which may be the same pool.
 */
void backend_loop_describe(struct error *warning, const char *backend, const struct pool_config *pool,
                           const struct pool_config *target, const struct address *listener);
