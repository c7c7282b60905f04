/* Draws a backend's watermark: it stores an empty item to learn its CAS token, and deletes it again. */
#pragma once

#include "backend/backend.h"
#include "link/subrequest.h"

/* Start it with the first three fields set, and the others 0. */
struct watermark_draw {
    struct backend *backend;
    struct loop *loop;
    void (*on_end)(struct watermark_draw *draw);

    /* The backend's resizes, and the connections that this thread had opened to it, at the latest draw. */
    unsigned resizes;
    uint64_t connections;
    micros retry_at; /* after a draw that failed; otherwise 0 */

    struct fanout fanout;
    struct subrequest store, deletion;
};

bool watermark_draw_is_due(const struct watermark_draw *draw, micros now);

/*
 * The requests from before the latest resize must have ended, or they could get later tokens. Calls `on_end`,
 * possibly before it returns.
 */
void watermark_draw_start(struct watermark_draw *draw);
