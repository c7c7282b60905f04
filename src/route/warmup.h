/* The stage for `warmup`: after a resize, a key is moved to its new owners before any command runs on it. */
#pragma once

#include "route/stage.h"

extern const struct stage WARMUP_STAGE;

/*
 * Takes the request's key off its previous owners, by a move or a delete as each warm-up's phase says. The
 * command must be a read, and is not sent. The request fails if some previous owner may still have the key.
 */
void warmup_sweep_key(struct generation_ref *ref, const struct pool *pool, struct request *request);
