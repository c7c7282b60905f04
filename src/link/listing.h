/*
 * A listing reads all the keys of one backend with `lru_crawler metadump`, on a connection of its own. It
 * reads only as fast as its caller takes keys, so its memory does not grow with their number.
 */
#pragma once

#include "backend/backend.h"

struct listing;

/* It lasts until the next call for its listing. */
struct listed_key {
    struct slice key;  /* decoded; it may hold any byte */
    struct slice line; /* as the server sent it, with its newline */
    size_t item_size;
    unsigned slab_class;
};

enum listing_status {
    LISTING_KEY,
    LISTING_WAITS, /* for the server; the task will run when there is news */
    /* From here on the listing is over, and is to be closed. */
    LISTING_ENDED,
    LISTING_BUSY,    /* the server can run one crawl at a time, so try again */
    LISTING_REFUSED, /* for good: the server lacks the command, or has it switched off */
    LISTING_FAILED,  /* it was cut off, stalled, malformed or endless */
};

/*
 * Makes a listing, which starts at the first listing_next. `on_news` is deferred on `loop` after a call that
 * gave LISTING_WAITS, and must last until listing_close. Holds the backend. Returns NULL if memory runs out.
 */
struct listing *listing_open(struct loop *loop, struct backend *backend, struct task *on_news);

/* Fills in `key` for LISTING_KEY. A key may come more than once. */
enum listing_status listing_next(struct listing *listing, struct listed_key *key);

/* How many items the server had at the start. It is 0 until the server has told. */
uint64_t listing_size(const struct listing *listing);

/*
 * Whether it is sure to include every key that the server has throughout. That is so from memcached 1.6.19,
 * and is known from the first key or the end on.
 */
bool listing_is_complete(const struct listing *listing);

/* Why it was busy, refused or failed, in words for the log. It lasts until listing_close. */
const char *listing_reason(const struct listing *listing);

/* Whether it failed because the server mishandles a reader that pauses, so that a quicker one may work. */
bool listing_was_read_too_slowly(const struct listing *listing);

/* The size of its buffer, which counts for max_memory. */
size_t listing_bytes_held(const struct listing *listing);

/* At any point. It takes back `on_news`, if that is waiting. Accepts NULL. */
void listing_close(struct listing *listing);

/*
 * For a thread that wants to stop. Returns whether listing_close has left any of its listings to finish in
 * the background. If so, `on_finished` is posted when none is left.
 */
bool listings_are_finishing(struct task *on_finished);

/* Call it on a thread that is stopping. It ends what listing_close has left to finish in the background. */
void listings_abandon(struct loop *loop);
