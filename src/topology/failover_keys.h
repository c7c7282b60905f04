/*
 * A pool's failover keys: those that were written to a stand-in while their owner was down.
 *
 * Once the owner is back, writes go to it alone, and the stand-in's value grows old. A second outage would
 * serve that value. So each such key is remembered with its stand-in, and is moved to the stand-in's journal
 * as soon as the stand-in stops serving it. There it is exempt from the limit.
 *
 * Safe from any thread.
 */
#pragma once

#include "backend/backend.h"

/* Reviewing this many takes a few milliseconds. */
enum { FAILOVER_KEYS_BATCH = 4096 };

struct failover_keys {
    pthread_mutex_t lock;
    struct keymap stand_ins; /* for each key, its stand-in, which is held; in the order of last writes */
};

/* What a backend is to a key at this moment. */
enum key_role { ROLE_OWNER, ROLE_STAND_IN, ROLE_NONE };

/* How to find that out. `role_of` runs with the failover keys locked. */
struct role_finder {
    enum key_role (*role_of)(const void *context, struct slice key, const struct backend *backend);
    const void *context;
};

void failover_keys_init(struct failover_keys *keys);

/* Journals each key at its stand-in. */
void failover_keys_destroy(struct failover_keys *keys);

/*
 * Remembers a write to a stand-in. The key is journaled there at once if the stand-in has stopped serving it,
 * or if there is no memory. Past `limit` keys, the one that was written longest ago is journaled and
 * forgotten.
 */
void failover_keys_add(struct failover_keys *keys, struct slice key, struct backend *stand_in, size_t limit,
                       struct role_finder finder);

/* Whether the key is remembered with that stand-in. */
bool failover_keys_contain(struct failover_keys *keys, struct slice key, const struct backend *stand_in);

/* Journals and forgets the keys whose stand-in no longer serves them. Forgets those that it now owns. */
void failover_keys_review(struct failover_keys *keys, struct role_finder finder);

/*
 * The same for one batch of the oldest keys, unless no more than a batch are yet to be reviewed. Those that
 * stay go to the back, and are added to `*kept`, which starts at 0. Returns whether it reviewed any.
 */
bool failover_keys_review_batch(struct failover_keys *keys, struct role_finder finder, size_t *kept);
