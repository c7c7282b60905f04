/*
 * One segment of this proxy's hints for one target, and its copies on the witnesses. It knows its text and
 * its records; outbox.c knows which of its hints still count.
 */
#pragma once

#include "monitor/coordination/private.h"

enum { WITNESSES_WANTED = 2 };

struct segment_copy {
    struct segment *segment;
    struct witness *witness; /* held */
    uint64_t cas;
    micros stored_at;
    bool is_lost;    /* or was never stored whole */
    bool lacks_list; /* in the poll that is under way */
};

struct segment {
    struct mailbox *mailbox; /* opaque here */
    TAILQ_ENTRY(segment) in_mailbox;
    STAILQ_ENTRY(segment) in_batch, in_poll;
    size_t live; /* its hints that have not gone on to another segment */
    bool is_in_batch, is_in_poll;

    uint64_t id, target;
    struct text text;
    size_t stored_size;
    size_t copy_count; /* 0 until there has been a witness for it */
    struct segment_copy copies[WITNESSES_WANTED];
    bool is_closed; /* a copy is sealed or has failed, so no later hint can count on it */
    enum segment_state state;
    bool has_news; /* a poll has found it delivered, or a copy lost */
};

/* Returns NULL if memory runs out. */
struct segment *segment_new(struct mailbox *mailbox, uint64_t target);
void segment_free(struct segment *segment);

/* The best witnesses for that target at this moment. */
struct witnesses {
    size_t count;
    struct witness *at[WITNESSES_WANTED];
};

struct witnesses witnesses_choose(const struct coordinator *coordinator, uint64_t target);

/*
 * Makes sure that each copy has all of the text, and that no delivery of it has begun. Otherwise it is closed
 * by the time the fan-out ends. If there is no witness for a new segment, it does nothing.
 */
void segment_store(struct segment *segment, const struct coordinator *coordinator, struct fanout *fanout);

/* Asks whether it has been delivered, and whether each copy is still there and pointed to. */
void segment_poll(struct segment *segment, struct fanout *fanout);

/* How many of its copies are on witnesses that work and will stay. */
size_t segment_safe_copies(const struct segment *segment);

/* Whether some witness has it, as far as is known. */
bool segment_is_stored(const struct segment *segment);
