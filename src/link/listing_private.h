/*
 * The inside of a listing. Its connection carries these commands, each after the answer to the one before:
 * `stats`, perhaps a login and `stats` again, perhaps `stats conns` or `stats fleet`, `lru_crawler metadump`
 * and `version`.
 */
#pragma once

#include "link/listing.h"
#include "net/stream.h"
#include "protocol/metadump.h"

enum listing_phase {
    PHASE_NEW,
    PHASE_RESOLVING,
    PHASE_CONNECTING,
    PHASE_STATS,
    PHASE_KEYS,
    PHASE_VERSION,
};

enum listing_login { LOGIN_NOT_SENT, LOGIN_SENT, LOGIN_ACCEPTED };

struct listing {
    struct loop *loop;
    struct backend *backend;
    struct task *on_news; /* NULL once it is closed */
    enum listing_phase phase;
    enum listing_status status; /* LISTING_WAITS until it is over */
    bool has_turn;              /* it has set the backend's is_being_listed */
    bool is_awaited;            /* the caller has had LISTING_WAITS, and no news since */
    bool is_crawling;           /* the server may still be sending keys */
    bool has_asked_for_more;    /* stats */
    bool was_read_too_slowly;
    enum listing_login login;

    struct stream stream;
    size_t attempt; /* which of the backend's endpoints it is to */
    unsigned epoch; /* the backend's, when the connection began */
    struct event *timer;
    micros waits_since;

    struct crawler_stats stats;
    uint64_t lines_left; /* before it counts as endless */
    struct metadump_entry entry;
    char reason[256];
    LIST_ENTRY(listing) siblings; /* while it is finished in the background */
};

static inline bool listing_is_over(const struct listing *listing)
{
    return listing->status != LISTING_WAITS;
}

/* listing_connection.c */

/* Sets the status and the reason, unless it is over already. */
void listing_end(struct listing *listing, enum listing_status status, const char *format, ...) PRINTF_LIKE(3);

/* Leaves it resolving, connecting or over. The callback is for the stream's events. */
void listing_dial(struct listing *listing, event_callback_fn callback);

/* For an event of its stream. It finishes connecting and writes, and reads once if there is anything. */
void listing_transfer(struct listing *listing, short what, event_callback_fn callback);

void listing_send(struct listing *listing, struct slice command);

/* For a server that has demanded a login in answer to `stats`, and for its answer to that login. */
void listing_log_in(struct listing *listing);
void listing_take_login_answer(struct listing *listing, struct slice line);

/* listing_lines.c */

/* Reads what has arrived of the stats. At their end it asks for the keys, if that is safe. */
void listing_take_stats(struct listing *listing);

/* Reads lines up to the next key, which it leaves in `entry`. Returns whether there was one. */
bool listing_take_key(struct listing *listing);

/* Drops the lines that have arrived, and notes if the server has stopped. */
void listing_discard_lines(struct listing *listing);
