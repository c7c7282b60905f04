/* Moves one key from its previous owners to its present ones. move.c explains how. */
#pragma once

#include "route/key_lock.h"
#include "route/stage.h"

struct move_source {
    struct backend *backend;
    bool outranks_destination; /* if both have the key, this one's value is the true one */
    bool is_only_deleted;      /* its warm-up no longer moves keys */
};

struct move_plan {
    struct key_lock *lock;       /* the key's move lock, which is marked if a source has the key */
    struct backend *destination; /* a present owner or stand-in that is up, or NULL */
    bool is_shared;              /* other proxies move and write the key too, by the same schedule */
    size_t count;
    struct move_source sources[WARMUPS_MAX * COPIES_MAX]; /* the one to believe first */
};

struct move_result {
    /* No source can serve the key any more. That holds after every write, unless there is a run_on_source. */
    bool is_complete;
    struct backend
        *run_on_source; /* the destination refused the item, so the command is to run on this source */
};

typedef void move_handler(void *context, struct move_result result);

/*
 * Moves the key of `command`, which must outlive the move and is not sent. The caller has passed both
 * barriers and holds the key's move lock. The rest of `route` leads to the destination. May call `on_end`
 * before it returns.
 */
void move_start(const struct route *route, const struct command *command, const struct move_plan *plan,
                move_handler *on_end, void *context);
