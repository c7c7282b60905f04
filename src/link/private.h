/*
 * The inside of a link. A request passes through three lists, and never overtakes one for the same key:
 *
 *       held                            queue                                   waiting
 *     [incr a]   <-   [set b]-[get c]-[set d]-[fence]-[get e]-[get f]   <-   [get g]-[set h]
 *                     '-- a batch, in flight -------''-- gathered ---'
 *
 * waiting   has not been written, as when the connection is not open yet. Most requests skip this list.
 * queue     is in the output or has been sent, in the order in which the replies will come. Consecutive gets
 *           share a line, whichever clients they are from. The last line stays open until it is sent. A get
 *           that is gathered already is not written again. See coalesce.c.
 * held      has a reply that is not yet known to be its own. See fence.c.
 */
#pragma once

#include "link/link.h"
#include "net/stream.h"
#include "protocol/capabilities.h"

enum link_state { LINK_CLOSED, LINK_RESOLVING, LINK_CONNECTING, LINK_GREETING, LINK_OPEN };

enum { FENCE_KEY_SIZE = sizeof "chashd:00000000:fence" };

struct request_list {
    struct request *first, *last;
};

/* See fence.c. Only `key_number` outlasts a connection. */
struct fencing {
    struct held_reply *first_held, *last_held;
    struct held_reply *first_uncopied; /* it and those after it still refer to the input */
    bool is_due;                       /* the last command in the queue is one whose reply will be held */
    bool is_ambiguous;  /* an error has come since the last fence, so a retrieval's reply proves nothing */
    unsigned mg_count;  /* how many mg there have been since the last fence */
    unsigned under_way; /* how many fences are in the queue */
    unsigned keys_failed;
    unsigned key_number; /* picks the fence key; it moves on when that key gets an error or times out */
    size_t bytes_out, bytes_in; /* of fences; yet to be left out of the counters, which are for requests */
};

/* See greeting.c. */
struct greeting {
    enum verb awaited;
    unsigned hang_ups;
    bool has_asked_before; /* the connection before this one told the capabilities, and had to be closed */
};

/* See gather.c. */
struct gathering {
    micros batch_sent_at; /* when a batch left an idle link; 0 once its reply has begun */
    micros until;         /* until when the last short round trip counts */
    micros usual_latency; /* a moving average, of the first request in each batch */
};

struct link {
    struct request_list queue, waiting;
    size_t in_flight; /* how many requests of the queue, from the first, the backend may have seen */
    size_t gathered;  /* how many come after those */
    struct request *first_without_ahead; /* among those that are gathered */
    unsigned count_without_ahead;        /* not counting followers, so there may be more */
    size_t line_size;                    /* of the open line; 0 if there is none */
    uint64_t batch_number;               /* see coalesce.c */
    unsigned line_keys;
    unsigned index;
    bool admits_all; /* it is open and shared, and the backend takes every command */
    struct stream stream;
    struct task write_task;

    struct loop *loop;
    struct backend *backend;
    struct backend_counters *counters;
    struct link *sibling; /* the thread's next link to the backend */

    struct fencing fencing;
    struct capabilities capabilities;
    struct greeting greeting;
    struct gathering gathering;
    const struct isolation *isolation; /* of the request that was admitted last; for comparing only */

    enum link_state state;
    unsigned epoch; /* the backend's, when this connection began */
    size_t attempt; /* which of the backend's endpoints it is to */
    bool is_mid_write;
    size_t expected; /* the size of the reply that has begun to arrive, if known */

    struct event *timer;
    bool timer_is_set;
    micros last_progress;
};

static inline void request_list_add(struct request_list *list, struct request *request)
{
    request->next = NULL;
    *(list->first ? &list->last->next : &list->first) = request;
    list->last = request;
}

/* Returns NULL if the list is empty. */
static inline struct request *request_list_take(struct request_list *list)
{
    struct request *request = list->first;
    if (request)
        list->first = request->next;
    return request;
}

/* Counts the bytes, less as many as are still to be left out. */
static inline void count_bytes(counter *total, size_t bytes, size_t *to_leave_out)
{
    size_t left_out = MIN(bytes, *to_leave_out);
    *to_leave_out -= left_out;
    counter_add(total, bytes - left_out);
}

static inline bool link_has_work(const struct link *link)
{
    return link->queue.first || link->waiting.first || link->fencing.first_held;
}

/* link.c */

void link_on_event(evutil_socket_t fd, short what, void *argument);

/* dial.c */

/* Both leave the link resolving, connecting or greeting, or else fail it. */
void link_dial(struct link *link);
void link_finish_dialling(struct link *link);

/* Fails a link that has made no progress in time. */
void link_time_out(struct link *link);

/* greeting.c */

/* For a connection that has just been made. */
void link_greet(struct link *link);

/* Reads what has arrived. It may open the link, restart it or fail it. */
void link_read_greeting(struct link *link);

/* For a connection that ended during the greeting. Returns whether that was an answer, and not a fault. */
bool link_greeting_closed(struct link *link);

/* batch.c */

/* Writes the request's command to the output, and adds the request to the queue. */
void link_enqueue(struct link *link, struct request *request);

/* Enqueues the waiting requests that may go now, and ends those that the backend cannot take. */
void link_admit(struct link *link);

/* Makes the output whole, with a fence if it needs one. */
void link_end_batch(struct link *link);

/* gather.c */

/* For bytes that have arrived. It does nothing unless they are the first for a batch. */
void link_note_first_reply(struct link *link, micros now);

/* Both are for a link with a batch in flight. */
bool link_should_gather(struct link *link);
void link_ask_for_pause(struct link *link);

/* coalesce.c */

/* For a client's get or gets. Queues it behind an identical one, or else notes it for later ones. */
bool link_coalesce(struct link *link, struct request *request);

/* Keeps later gets from following those that have been noted so far: all of them, or those of one key. */
void link_forget_gets(struct link *link);
void link_forget_gets_of(struct link *link, const struct command *command);

/* fallback.c */

/*
 * For a request whose command may be classic. Returns it, or one with the classic form that ends it in its
 * turn. Returns NULL if it has ended the request, since its value is too large or memory ran out.
 */
struct request *link_choose_form(struct link *link, struct request *request);

/* replies.c */

/* Gives each whole reply in the input to its request. Returns false at one that does not fit. */
bool link_match_replies(struct link *link);

/* Counts the outcome, and ends a request that has left the queue. */
void link_deliver(struct link *link, struct request *request, const struct outcome *outcome);

/* fence.c */

enum fence_place { WITHIN_BATCH, AFTER_BATCH };

/* Each enqueues an internal request, or fails the output if memory runs out. */
void link_add_fence(struct link *link, enum fence_place place);
void link_add_filler_key(struct link *link);

/* Writes the key that greetings and fences now use, and returns it. */
struct slice link_fence_key(const struct link *link, char out[FENCE_KEY_SIZE]);

/* Frees an internal request. `outcome` is NULL if its connection has closed. */
void link_end_internal_request(struct link *link, struct request *request, const struct outcome *outcome);

/* Keeps the outcome, and delivers it once it is verified. */
void link_hold_reply(struct link *link, struct request *request, const struct outcome *outcome);

/* Copies the small replies that are still held, so that they do not keep a large input block alive. */
void link_copy_held(struct link *link);

/* Call it when a reply shows the count to be right. Delivers what is held, unless that is ambiguous. */
void link_release_held(struct link *link);

/* Returns the request that has been held longest and drops its reply, or returns NULL. */
struct request *link_take_held(struct link *link);

/* Whether so many fences in a row got errors that the backend must have no server left. */
bool link_cannot_fence(const struct link *link);

/* reset.c */

/* Closes the connection, counts it against the backend if it is at fault, and fails every request. */
void link_fail(struct link *link, enum failure failure, const char *reason);

/* Closes a connection that is not at fault. Its requests go to the next one, if that is safe. */
void link_restart(struct link *link);

/* For a connection that has ended. `cause` is an errno, or 0 for a plain close. */
void link_lose_connection(struct link *link, int cause);

/* For a reply that does not fit, at the front of the input. */
void link_reject_reply(struct link *link);

/* Journals a write or a flush_all whose effect on the backend is not known. Ignores other commands. */
void link_journal(struct backend *backend, const struct command *command);

/* The same for one that may still run there, so that its repair must wait for new probes. */
void link_journal_unanswered(struct backend *backend, const struct command *command);
