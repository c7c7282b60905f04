/*
 * This proxy's undelivered hints for one target. A hint that is left again takes no more room: it is enough
 * to see that the delivery of its segment has not begun.
 */
#pragma once

#include "monitor/coordination/segment.h"

struct mailbox {
    struct coordinator *coordinator;
    uint64_t target;
    struct keymap hints;            /* by their lines */
    TAILQ_HEAD(, segment) segments; /* the one that was polled longest ago first */
    size_t segment_count;
    struct segment *open; /* takes new hints; may be NULL */
    micros progress_at;   /* when it was made, or last had a hint delivered */
};

STAILQ_HEAD(segment_list, segment);

/* Returns NULL if memory runs out. */
struct mailbox *mailbox_new(struct coordinator *coordinator, uint64_t target);

/* No segment may be in a batch or a poll. */
void mailbox_free(struct mailbox *mailbox);

/* Puts the hint in a segment, and that in `batch`. Returns false if there is no room or no memory for it. */
bool mailbox_add(struct mailbox *mailbox, const struct queued_hint *hint, struct segment_list *batch);

/*
 * For when that batch has ended. Returns false if the segment has closed, and the hint must be added again.
 */
bool mailbox_confirm(struct mailbox *mailbox, const struct queued_hint *hint);

/* Moves the segment's hints to new ones, which join `batch`. */
void mailbox_republish(struct segment *segment, struct segment_list *batch);

/*
 * Forgets the hints of a segment that is no longer waiting. If it is delivered, it takes their keys out of
 * the target's journal.
 */
void mailbox_forget_delivered(struct segment *segment);

/* Frees the segment if nothing needs it any more. */
void mailbox_settle(struct segment *segment);

/*
 * Journals the hints that were left before this proxy had the target, so that it does not serve their keys
 * there.
 */
void mailbox_journal_foreign_hints(struct mailbox *mailbox);

/* The same for a hint that is not in a mailbox yet. */
void mailbox_journal_if_foreign(const struct coordinator *coordinator, const struct queued_hint *hint);

/*
 * Whether its hints are being delivered, or have not yet had the time. They then do not count towards a
 * limit.
 */
bool mailbox_is_moving(const struct mailbox *mailbox);
