/* Works off one batch of a backend's journal: deletes its keys there, and repeats a missed flush_all. */
#pragma once

#include "link/link.h"

struct repair;

/*
 * Takes the oldest debts; see journal_list for `newest`. Returns NULL if there are none, or no memory. The
 * caller can still decide against sending them, and then calls free.
 */
struct repair *repair_new(struct backend *backend, uint64_t newest);

/* The worst first. */
enum repair_result {
    REPAIR_FAILED,
    REPAIR_REFUSED,    /* the backend answered, but would not delete some key */
    REPAIR_UNFINISHED, /* a full batch went well, so there is probably more */
    REPAIR_CAUGHT_UP,  /* all that the journal held at the start is repaired */
};

/* Frees the repair and then calls `on_end`, possibly before it returns. */
void repair_run(struct repair *repair, struct loop *loop,
                void (*on_end)(void *owner, enum repair_result result), void *owner);
