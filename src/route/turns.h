/*
 * The stage before those that take key locks. It has reads go without a lock where they can, and keeps each
 * key's requests in order while some take locks and some do not. turns.c explains how.
 */
#pragma once

#include "route/key_place.h"
#include "route/stage.h"

extern const struct stage TURNS_STAGE;

/* The stage's work for a request that has no trace, and with which the earlier stages have nothing to do. */
void turns_send(struct generation_ref *ref, const struct pool *pool, const struct key_place *place,
                struct request *request);

/* Before turns_send for a batch, lets its cache misses overlap. */
void turns_prefetch(const struct pool_ref *pool_ref, const struct key_place *places, size_t count);

/*
 * For a flush_all. Runs the task, now or later, once this worker's requests for the pool have all ended or
 * asked for their locks. Until then no read starts without a lock.
 */
void turns_await_locks(struct pool_ref *pool_ref, struct task *task);
