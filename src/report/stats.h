/* The answers to `stats` and its subcommands. */
#pragma once

#include "fleet/generation.h"
#include "link/part.h"

/*
 * Ends the part, now or later, with the whole answer as its reply's bytes. The command's key is the word
 * after "stats". `pool` is the one that the client connected to. On a worker; the view lasts until the part
 * ends.
 */
void stats_answer(struct view *view, const struct pool *pool, struct part *part);
