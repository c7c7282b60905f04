/* An item read from one backend, to be stored on another. */
#pragma once

#include "protocol/reply.h"

struct item {
    struct bytes value;
    uint32_t flags;
    int32_t expiry; /* as a command would give it */
    uint64_t cas;
    bool has_binary_key;
    /*
     * It is stale, a lease, or about to expire, or memory ran out. It cannot be copied, and has no value
     * here.
     */
    bool is_uncopyable;
    /* Reading it won the right to refresh it, which one of the clients should have had. */
    bool took_lease;
};

/* Reads the VA that answers compose_fetch. Release the item with item_drop. */
void item_read(const struct reply *reply, struct item *item);

/*
 * Has it expire no later than a flush_all that is delayed to that Unix time. A time well past changes
 * nothing.
 */
void item_expire_by(struct item *item, time_t flush_time);

void item_drop(struct item *item);

/* Whether both can be copied, and have the same value and client flags. */
bool item_equals(const struct item *a, const struct item *b);

/* Whether its value is a number, as incr and decr leave it. */
bool item_is_counter(const struct item *item);

/*
 * Such an item fills no other copy. Servers' clocks tick at different moments, so one copy can outlive
 * another by up to a second. If it were copied back then, the two would keep a busy item alive for ever.
 */
static inline bool item_is_in_last_second(const struct item *item)
{
    return item->expiry == 1;
}

/* What is known of an item without its value. */
struct item_summary {
    uint64_t cas;
    int32_t seconds_left; /* -1 if it never expires */
    bool took_lease;      /* as above */
};

/* Reads the answer to compose_summary. Returns false unless it is a hit with those flags. */
bool item_read_summary(const struct reply *reply, struct item_summary *summary);

/* Reads the answer to compose_peek. Returns false unless it is a hit. */
bool item_read_peeked_token(const struct reply *reply, uint64_t *cas);
