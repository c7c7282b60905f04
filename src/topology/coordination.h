/*
 * What a pool with `coordinate` knows of the other proxies. Its coordinator writes this on the main thread,
 * and any thread reads it.
 */
#pragma once

#include <pthread.h>
#include <stdatomic.h>

#include "placement/placement.h"

/* Where this proxy's file stands beside a resize that others have given notice of. The worst is last. */
enum standing {
    STANDING_CURRENT,
    STANDING_BEHIND,   /* the file lacks a resize that is yet to come */
    STANDING_IMMINENT, /* the same, and a proxy whose clock is ahead may have begun it */
    STANDING_MISSED,   /* the others have the moving keys elsewhere */
};

struct coordination {
    atomic_bool has_read_boards; /* or has waited long enough for them */
    _Atomic enum standing standing;

    pthread_rwlock_t lock;    /* for the next two */
    struct placement *others; /* where the other proxies put keys; NULL unless it is known to differ */
    unsigned others_copies;

    _Atomic uint64_t hints_waiting, hints_unstored;
};
