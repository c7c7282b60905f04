/*
 * The inside of a link. Its parts form one queue, in the order in which their replies will come:
 *
 *        first                               last
 *          |                                  |
 *          v                                  v
 *       [get a]-[get b]-[set c]-[get d]-[get e]        on the wire:  get a b\r\n set c ...\r\n get d e
 *       '------ in flight -----''-- gathering -'
 *
 * Consecutive gets share a line, whichever clients they are from. The last line stays open until it is sent.
 */
#pragma once

#include "link/link.h"
#include "net/stream.h"

enum link_state { LINK_CLOSED, LINK_RESOLVING, LINK_CONNECTING, LINK_OPEN };

struct link {
    struct part *first, *last;
    size_t in_flight; /* how many parts, from the first, the backend may have seen */
    size_t gathered;  /* how many come after those */
    size_t line_size; /* of the open line; 0 if there is none */
    struct stream stream;
    struct task flush;

    struct loop *loop;
    struct backend *backend;
    struct backend_counters *counters;
    struct link *sibling; /* the link of the next slot */

    enum link_state state;
    unsigned epoch;  /* the backend's, when this connection began */
    size_t attempt;  /* which of the backend's endpoints it is to */
    bool has_served; /* this connection has carried a reply */
    bool is_mid_write;
    size_t expected; /* the size of the reply that has begun to arrive, if known */

    bool has_large_values;
    micros batch_sent_at; /* when a batch left an idle link; 0 once its reply has begun */
    micros near_until;    /* until when the last short round trip counts */

    struct event *timer;
    bool timer_is_set;
    micros last_progress;
};

/* link.c */

/* Closes the connection, counts it against the backend if it is at fault, and fails every part. */
void link_fail(struct link *link, enum failure failure, const char *reason);

void link_on_event(evutil_socket_t fd, short what, void *argument);

/* Enters in the journal a part that may have changed what the backend holds, or failed to. */
void link_journal(struct backend *backend, const struct command *command);

/* dial.c */

/* Both leave the link resolving, connecting or open, or else fail it. */
void link_dial(struct link *link);
void link_finish_dialling(struct link *link);

/* Fails a link that has made no progress in time. */
void link_time_out(struct link *link);

/* replies.c */

/* Ends a part for each whole reply in the input. Returns false at one that does not fit. */
bool link_deal_replies(struct link *link);

/* Says why the front of the input did not fit. */
const char *link_explain_misfit(const struct link *link);
