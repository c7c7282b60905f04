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
#include "link/isolation.h"
#include "link/request.h"
#include "net/deadline.h"
#include "net/stream.h"
#include "proxy/window.h"
#include "proxy/worker.h"

struct worker {
    struct runtime_thread *thread;
    struct loop *loop;
    LIST_HEAD(, client) clients;
    struct deadline_queue delayed_writes, handshakes, lingering;

    struct task memory_check;
    size_t memory_unchecked; /* up to this much, it need not look at what the other workers hold */
    bool is_short_of_memory;

    uint64_t serial_seen;
    bool is_draining;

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

/* How far intake.c has got with the front of the input. */
struct intake {
    size_t to_skip;    /* bytes to drop before the next command */
    size_t or_to_skip; /* after those: this many more, unless the next two are a CRLF and end the value */
    size_t scanned;    /* bytes known to hold no line's end */
    size_t expected;   /* the size of a command whose value is still arriving */
    size_t keys_size;  /* bytes of a retrieval's keys that are yet to be sent */
    enum verb verb;    /* of that retrieval */
    int32_t expiry;
    bool has_begun;
    bool is_stalled; /* it has more to take, once there is room */
};

struct client {
    struct stream stream;
    struct worker *worker;
    struct task service;
    enum client_phase phase;
    bool must_write;  /* its output is not to wait for more replies */
    bool must_linger; /* it may still be sending */
    struct intake intake;

    struct client_request *first, *last;
    struct bump bump; /* for its requests and their waiting replies */
    unsigned request_count;
    struct window window;
    size_t message_bytes;           /* of its requests that are under way */
    size_t reply_bytes;             /* of replies that wait for earlier ones */
    enum failure retrieval_failure; /* to be told in place of the END of the retrieval being answered */
    bool awaits_keyless;
    struct isolation isolation;

    struct generation_ref *ref; /* only while it has requests */
    const struct pool *pool;    /* in the generation with `serial` */
    uint64_t serial;
    uint64_t listen_address;
    struct pool_state *state;
    struct pool_counters *counters;
    struct hot_sampler *sampler;

    struct deadline deadline;
    LIST_ENTRY(client) siblings;
};

/* A connection on its way from the main thread to a worker. It holds `state` and `tls`. */
struct handoff {
    struct task task;
    struct worker *worker;
    int fd;
    uint64_t listen_address;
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

/* Has it write, take more requests or close at the end of this turn. */
static inline void client_wake(struct client *client)
{
    loop_defer(client->worker->loop, &client->service);
}

/* Drops its input, and closes it once its requests are answered. */
void client_hang_up(struct client *client);

/* Closes it once all that it has sent so far is answered. */
void client_drain(struct client *client);

/* Closes it now, and drops its replies. It is freed later. */
void client_close(struct client *client);

/* For a lack of memory, at a point where it cannot be closed yet. It gets no more bytes. */
void client_fail_later(struct client *client);

/* intake.c */

/* Turns input into requests, until it ends or the client has enough under way. The client needs a view. */
void intake_run(struct client *client);

/* request.c */

/* Queues a request and starts it. `command` is not kept, but its message is taken. */
void queue_command(struct client *client, const struct command *command);

/* The same for the first keys of a retrieval, up to `most`, which it takes off `keys`. */
void queue_keys(struct client *client, const struct command *retrieval, struct slice *keys, size_t most);

/* Queues and starts a write that the client did not ask for, and gets no reply to. */
void queue_own_write(struct client *client, const struct command *command);

/* Queues a reply that chashd makes itself. */
void queue_answer(struct client *client, const char *literal);

/* Has the output written once the last request so far is answered. */
void queue_end_batch(struct client *client);

/* Frees the replies that wait for earlier ones. */
void queue_drop_replies(struct client *client);

/* budget.c */

void memory_limit_init(struct worker *worker);

/* Publishes the worker's memory, and has it audited at the end of the turn if that is worth it. */
static inline void memory_limit_report(struct worker *worker)
{
    size_t in_use = heap_in_use();
    atomic_store_explicit(&worker->thread->memory, in_use, memory_order_relaxed);
    if (in_use > worker->memory_unchecked || worker->is_short_of_memory)
        loop_defer(worker->loop, &worker->memory_check);
}
