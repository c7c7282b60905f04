/*
 * Turns order work on one key across all workers, like a fair readers-writer lock that never blocks a thread.
 * A turn is always granted through its loop's mail, so each worker starts its turns in the order it asked for
 * them.
 */
#pragma once

#include "base/slice.h"
#include "net/loop.h"

/* Whoever needs several takes them in this order. */
enum turn_purpose { TURN_FLUSH, TURN_MOVE, TURN_COPIES };

/* The caller fills in the first group. */
struct turn {
    struct task granted;
    struct loop *loop;
    bool is_exclusive;
    void *owner; /* for a caller that has several turns */

    /* Once granted: what the turn before it left, if that had not ended when this one was asked for. */
    const void *note;
    struct turn_line *line;
    STAILQ_ENTRY(turn) waiting;
};

/* `key` is at most 255 bytes. Returns false if memory runs out. */
bool turn_ask(struct turn *turn, enum turn_purpose purpose, struct slice key);

/* Ends a granted turn. */
void turn_end(struct turn *turn, const void *note);
