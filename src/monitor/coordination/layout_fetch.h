/* Fetches the layout that a notice names from a witness, and builds it on a thread of its own. */
#pragma once

#include "monitor/coordination/private.h"

struct layout_fetch;

/* What is made of the layout. */
struct layout_reader {
    void *(*build)(const struct description *description, const char *pool); /* NULL if it cannot */
    void (*release)(void *result);                                           /* accepts NULL */
};

/* Takes `result`, which is NULL if the witness has no usable layout. */
typedef void layout_handler(void *context, uint64_t fingerprint, void *result);

/* Calls `on_end` later. Returns NULL if memory runs out. */
struct layout_fetch *layout_fetch_start(struct witness *witness, uint64_t fingerprint,
                                        const struct layout_reader *reader, layout_handler *on_end,
                                        void *context);

/* For one that has not ended; `on_end` is then not called. It waits for a build. Accepts NULL. */
void layout_fetch_cancel(struct layout_fetch *fetch);
