/* Moves one key from its earlier owners to its present holders. The caller has the key's turn. */
#pragma once

#include "route/route.h"

struct move_source {
    struct backend *backend;
    bool outranks_destination; /* if both have the key, this one's value is the true one */
};

struct move_plan {
    struct backend *destination; /* a present holder or stand-in that is up, or NULL */
    size_t count;
    struct move_source sources[EARLIER_LAYOUTS_MAX * COPIES_MAX]; /* the one to believe first */
};

struct move_result {
    /* No source can serve the key any more. That holds after every write, unless there is a left_at. */
    bool is_complete;
    struct backend *left_at; /* the destination refused the item, so the command is to run on this source */
};

typedef void move_handler(void *argument, struct move_result result);

/* Prepares the way for `command`, which must outlive the move. May call `on_end` before it returns. */
void move_start(struct generation_ref *ref, const struct pool *pool, const struct command *command,
                const struct move_plan *plan, move_handler *on_end, void *argument);
