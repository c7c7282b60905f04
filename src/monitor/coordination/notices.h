/*
 * What a coordinator knows of notices. notices.c keeps this proxy's own on the boards, and standing.c follows
 * those of others.
 */
#pragma once

#include "monitor/coordination/layout_fetch.h"

struct notices {
    struct coordinator *coordinator;
    struct notice own;       /* of the pool's resize */
    struct notice withdrawn; /* for the witnesses with must_withdraw */
    struct notice passed;    /* the last that was seen to lead to the present layout */
    uint64_t layout;         /* the present one's fingerprint */

    struct notice followed; /* another proxy's, which the file lacks */
    micros seen_at;
    uint64_t foreign; /* the fingerprint of the pool's foreign layout, or 0 */
    struct layout_fetch *fetch;
    size_t fetches; /* that have failed in a row; the witnesses take turns */
    micros fetch_at;
};

/* The one that this proxy keeps on the boards. It goes on doing so after the block has left its file. */
static inline const struct notice *notices_kept(const struct notices *notices)
{
    return notices->own.at ? &notices->own : &notices->passed;
}

/* Whether it is one that this proxy has yet to take off that witness's board. */
bool notices_withdraw(const struct notices *notices, const struct witness *witness,
                      const struct notice *notice);

/* One that has not begun well after its time was cancelled. */
bool notice_has_lapsed(const struct notice *notice);
