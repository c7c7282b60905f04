/*
 * The inside of a worker and its clients. A client's requests form one queue, in the order of their arrival:
 *
 *    socket -> input -> intake.c ->  last                  first  -> output -> socket
 *                                     |                      |
 *                                     v                      v
 *                                  [set c]-[get b: hit]-[get a]
 *                                     |                      |
 *                                     '-- routes and links --'
 *
 * A reply goes straight to the output if its request is the first, and otherwise waits in its request.
 */
#pragma once

#include "base/bump.h"
#include "base/text.h"
#include "link/isolation.h"
#include "link/request.h"
#include "net/deadline.h"
#include "net/stream.h"
#include "proxy/codec.h"
#include "proxy/window.h"
#include "proxy/worker.h"
#include "report/tracer.h"
#include "route/dump.h"
#include "topology/generation_ref.h"

struct worker {
    struct runtime *runtime;
    struct runtime_thread *thread;
    struct loop *loop;
    struct generation_refs generations;
    LIST_HEAD(, client) clients;
    struct deadline_queue delayed_writes, handshakes, lingering, throttled, login_delays, tracers;
    struct event *timeout_check;
    micros timeout_interval;

    struct task memory_check;
    size_t memory_unchecked; /* up to this much, it need not look at what the other workers hold */
    bool is_short_of_memory;
    bool is_input_capped; /* memory is short by far */

    struct conns *conns; /* for `stats conns` */

    uint64_t serial_seen; /* of the last generation that its clients were woken for */

    /* Other threads touch these. */
    atomic_uint client_count OWN_CACHE_LINE;
    atomic_bool has_stopped;
    struct task wakeup, drain, abort;
    struct task *on_stopped;
    pthread_t id;
    bool is_started;
};

enum client_phase {
    CLIENT_SERVING,
    CLIENT_FINISHING, /* it reads no more, but answers what it has read */
    CLIENT_LINGERING, /* all is answered; it drops what arrives, since a close now would reset the socket */
    CLIENT_CLOSED,    /* it lasts until its requests have ended */
};

/* See client_login.c. */
struct client_login {
    login_id id; /* 0 unless it has logged in */
    micros needed_since;
    bool is_needed;
    bool owes_refusal;   /* for the login at the front of the input, once `steps_left` is 0 */
    uint8_t delay_steps; /* of its latest failure */
    uint8_t steps_left;
};

struct client {
    struct stream stream;
    struct worker *worker;
    struct task service;
    enum client_phase phase;
    bool must_write;           /* its output is not to wait for more replies */
    bool must_linger;          /* it may still be sending */
    bool is_stalled;           /* it has more input to take, once there is room */
    bool is_traced;            /* someone wants to see the requests that it is starting */
    const struct codec *codec; /* NULL until its first byte */
    struct decoder decoder;
    struct client_login login;

    struct client_request *first, *last;
    struct bump bump; /* for its requests and their waiting replies */
    unsigned request_count;
    struct window window;
    size_t message_bytes;           /* of its requests that are under way */
    size_t reply_bytes;             /* of replies that wait for earlier ones */
    enum failure retrieval_failure; /* to be told at the end of the retrieval being answered */
    bool awaits_keyless;            /* its flush_all, stats or dump holds up later requests */
    struct dump *dump;              /* NULL unless one is under way */
    struct tracer *tracer;          /* NULL unless it has sent `trace` */
    unsigned tracer_generation;     /* the last that its tracer has had notes for */
    struct isolation isolation;

    struct generation_ref *ref; /* only while it has requests */
    struct pool_ref *pool_ref;  /* the same, unless its pool has routes */
    const struct pool *pool;    /* in the generation with `serial` */
    uint64_t serial;
    uint64_t listen_id;
    struct pool_state *state;
    struct pool_counters *counters;
    struct hot_sampler *sampler;
    struct lookup_budget *budget;
    struct taps *taps;
    bool has_slow_log; /* its pool has, or one that a route may lead to */

    micros request_timeout, idle_timeout; /* copies, since it can outlast its pool */
    micros last_progress;                 /* when it last sent or took bytes */
    size_t bytes_in_socket;               /* unsent, at the last check for timeouts */

    struct client_address address;
    micros accepted_at, last_command;
    size_t bytes_lingered;
    struct deadline deadline;
    struct deadline throttle; /* set while it waits for its pool's budget, memory, a login or a tracer */
    LIST_ENTRY(client) siblings;
};

/* A connection on its way from the main thread to a worker. It holds `state` and `tls`. */
struct handoff {
    struct task task;
    struct worker *worker;
    int fd;
    struct client_address address;
    micros accepted_at;
    uint64_t listen_id;
    struct pool_state *state;
    SSL_CTX *tls;
};

/* worker.c */

/* Undoes the counting of worker_adopt, and releases `state`. */
void worker_forget_client(struct worker *worker, struct pool_state *state);

/* client.c */

bool clients_init(struct worker *worker);
void clients_destroy(struct worker *worker);

/* Takes the socket and the state. */
void client_open(const struct handoff *handoff);

/* Has it write, take more requests or close at the end of this iteration of the loop. */
static inline void client_wake(struct client *client)
{
    loop_defer(client->worker->loop, &client->service);
}

/* Has it woken soon, for a wait whose end nothing else would tell it. */
void client_throttle(struct client *client);

/* Whether it has sent something that chashd does not take or read for now. */
static inline bool client_is_throttled(const struct client *client)
{
    return client->is_stalled || (client->phase == CLIENT_SERVING && !client->stream.is_reading);
}

/* Drops its input, and closes it once its requests are answered. */
void client_hang_up(struct client *client);

/* Closes it once all that it has sent so far is answered, up to any wrong password. */
void client_drain(struct client *client);

/* Closes it now, and drops its replies. It is freed later. */
void client_close(struct client *client);

/* For a lack of memory, at a point where it cannot be closed yet. It gets no more bytes. */
void client_fail_later(struct client *client);

/* client_dump.c */

/* For a client that has no request under way. */
void client_start_dump(struct client *client, uint64_t classes);

/* Adds to its output, and ends the dump if that is over. The client needs its `ref`. */
void client_advance_dump(struct client *client);

/* Drops its dump, if it has one. */
void client_end_dump(struct client *client);

/* client_login.c */

bool client_logins_init(struct worker *worker);

/* Decides whether it must log in, once it has its pool in a new generation. */
void client_login_follow(struct client *client, bool is_other_pool);

/* For DECODED_LOGIN. It either answers the login and takes it off the input, or starts a delay. */
void client_log_in(struct client *client, const struct decoded *decoded);

/* client_tracer.c */

bool client_tracers_init(struct worker *worker);

/* For DECODED_TRACE. It answers with an error if the client may not have a tracer. */
void client_start_tracer(struct client *client, struct slice arguments);

/* Drops its input, and ends its tracer if it or a reload or a stop calls for that. */
void client_review_tracer(struct client *client);

/* Drops its tracer, if it has one. */
void client_end_tracer(struct client *client);

/* client_stats.c */

/* Adds its lines of `stats conns`. It must not be closed. */
void client_add_stats(struct text *text, const struct client *client, bool is_asker, micros now);

/* conns.c */

bool conns_init(struct worker *worker);
void conns_destroy(struct worker *worker);

/* Ends the client's `stats conns`, later. */
void conns_answer(struct client *client, struct request *request);

/* Call it before the client leaves its worker's list. */
void conns_forget_client(struct client *client);

/* For a worker that is about to stop. If it returns false the worker must go on, until it is woken. */
bool conns_refuse_visits(struct worker *worker);

/* keyless.c */

/* Starts a flush_all or a stats, which is the client's only request. */
void keyless_start(struct client *client, struct request *request);

/* intake.c */

/* Turns input into requests, until it ends or the client has enough under way. The client needs its `ref`. */
void intake_run(struct client *client);

/* queue.c */

/*
 * Queues a request and starts it. The command's message is taken. If it has none, for lack of memory, the
 * client fails.
 */
void queue_command(struct client *client, const struct decoded *decoded);

/* The same for each of the keys that were decoded. */
void queue_keys(struct client *client, const struct decoded *decoded);

/* Queues and starts a write that the client did not ask for, and gets no reply to. */
void queue_own_write(struct client *client, const struct command *command);

/* Queues a reply that chashd makes itself. It copies the bytes. */
void queue_answer(struct client *client, struct slice answer);

/* Has the output written once the last request so far is answered. */
void queue_end_batch(struct client *client);

/* Frees the replies that wait for earlier ones. */
void queue_drop_replies(struct client *client);

/* timeouts.c */

bool timeouts_init(struct worker *worker);
void timeouts_destroy(struct worker *worker);

/* Call it when the worker starts, and when it has adopted a generation. */
void timeouts_schedule(struct worker *worker);

/* Whether it has left a command half sent, or its replies unread. */
bool client_is_awaited(const struct client *client);

/* tracing.c */

static inline bool tracing_is_wanted(const struct client *client)
{
    return client->has_slow_log || taps_exist(client->taps) || log_shows(LOG_DEBUG);
}

/* Starts a request that has a key, or a flush_all. `verb` is what the client asked for. */
void tracing_send(struct client *client, enum verb verb, struct request *request);

/* For a value that is refused without a request. */
void tracing_note_too_large(struct client *client, enum verb verb, struct slice key, size_t size);

/* memory_limit.c */

void memory_limit_init(struct worker *worker);
void memory_limit_schedule_check(struct worker *worker);

/* Input lies in a block that was chosen for speed, and may be far larger. This gives the rest back. */
void memory_limit_compact_input(struct client *client);

/* How much input a client may hold while input is capped. */
size_t memory_limit_input_max(const struct worker *worker);

/* Publishes the worker's memory, and has it checked at the end of the iteration if that is worth it. */
static inline void memory_limit_report(struct worker *worker)
{
    size_t in_use = heap_in_use();
    atomic_store_explicit(&worker->thread->memory, in_use, memory_order_relaxed);
    if (in_use > worker->memory_unchecked || worker->is_short_of_memory)
        memory_limit_schedule_check(worker);
}
