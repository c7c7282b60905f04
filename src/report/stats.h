/* The answers to `stats` and its subcommands. */
#pragma once

#include "link/request.h"
#include "topology/generation_ref.h"

/*
 * Ends the request, now or later, with the whole answer as its reply's bytes. The command's key is the word
 * after "stats". `pool` is the one that the client connected to. On a worker; `ref` must have a user until
 * the request ends.
 */
void stats_answer(struct generation_ref *ref, const struct pool *pool, struct request *request);
