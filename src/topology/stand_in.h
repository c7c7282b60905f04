/*
 * Which backend serves a key while its owner is down. With `failover`, that is its stand-in: the next backend
 * of the pool that is up, or the key's backend in the failover pool.
 */
#pragma once

#include "topology/pool.h"

enum skip_mode { SKIP_QUIETLY, SKIP_AND_JOURNAL };

/*
 * Returns the key's owner if it is up, else its stand-in, else NULL. A write passes SKIP_AND_JOURNAL, which
 * journals the key at each backend that is skipped for being down.
 */
struct backend *owner_or_stand_in(const struct pool *pool, struct slice key, enum skip_mode mode);

typedef void skip_visitor(struct backend *backend, void *context);

/* The same, but it calls `on_skip` for each backend that is skipped, perhaps more than once. */
struct backend *stand_in_visit_skipped(const struct pool *pool, struct slice key, skip_visitor *on_skip,
                                       void *context);

/* Adds a key that is written to a stand-in to the pool's failover keys. */
void stand_in_note_write(const struct pool *pool, struct slice key, struct backend *stand_in);

/*
 * Reviews the pool's failover keys. Call it whenever stand-ins may have changed: a backend is up, or a
 * reload.
 */
void stand_in_review(const struct pool *pool);

/*
 * For an owner that is about to be marked up. Journals a batch of its keys at their stand-ins now, so that
 * the review is short. Returns false when few are left. See failover_keys_review_batch for `kept`.
 */
bool stand_in_prepare_return(const struct pool *pool, const struct backend *owner, size_t *kept);
