/* What the log says of a pool's lookups: each change, and each problem once. */
#pragma once

#include "config/lookup.h"
#include "topology/membership.h"

/* Start it as { 0 }. */
struct discovery_log {
    enum lookup_outcome outcome; /* of the last lookup */
    uint64_t warning;            /* a hash of the one that came with the last usable answer */
    bool lacks_copies;           /* that answer had more members than `copies: all` can cover */
};

/* `membership` is from before the lookup. */
void discovery_log_lookup(struct discovery_log *log, const struct pool_config *pool,
                          const struct membership *membership, const struct lookup *lookup);
