/* Copies a key from a backend that has it to owners that lack it, for a sweep. fill.c explains how. */
#pragma once

#include "route/stage.h"

/*
 * The request gives the key. Its command must be a read, and is not sent. It fails if a target may still lack
 * an item that the source has. Its reply's kind is REPLY_HD if a copy was made. May end before it returns.
 */
void fill_start(struct generation_ref *ref, const struct pool *pool, struct backend *source,
                const struct owners *targets, struct request *request);
