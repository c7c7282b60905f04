/*
 * A repair works off one batch of a backend's journal: it deletes the keys there, and repeats a missed
 * flush_all.
 */
#pragma once

#include "backend/backend.h"

enum { REPAIR_BATCH_MAX = 2048 };

/* The worst first. */
enum repair_result {
    REPAIR_FAILED,
    REPAIR_REFUSED,    /* the backend answered, but would not delete some key */
    REPAIR_UNFINISHED, /* a full batch went well, so there is probably more */
    REPAIR_CAUGHT_UP,  /* all that the journal held at the start is repaired */
};

typedef void repair_handler(void *context, enum repair_result result);

/*
 * Takes `batch`, which journal_list made with REPAIR_BATCH_MAX. Calls `on_end`, possibly before it returns.
 * Returns false if memory runs out, and then does not.
 */
bool repair_start(struct backend *backend, struct loop *loop, struct journal_batch *batch,
                  repair_handler *on_end, void *context);
