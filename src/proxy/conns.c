/*
 * Answers `stats conns`. Only a client's own worker may look at it, so the asker's worker visits each worker
 * in turn, itself included. One task goes back and forth, and brings a batch of lines each time:
 *
 *    the asker's worker    visit_next ---.         .--> on_batch --> pause --> visit_next ...
 *    the visited worker                  '--> on_visit
 *
 * Both serve their sockets between batches. A worker answers one asker at a time, so many askers cost the
 * other clients no more than one does. The answer never waits for its asker to read, since the request holds
 * a generation.
 */
#include "proxy/private.h"

enum { BATCH_CLIENTS = 64, VISITS_REFUSED = -1 };

/* An answer up to this size is given even when memory is short, which is when an operator needs it. */
#define ALWAYS_ALLOWED (256 * KB)

struct asker {
    struct client *client;
    struct request *request;
    STAILQ_ENTRY(asker) queue;
};

/* It belongs to whichever worker its task was last posted to. */
struct visit {
    struct task task;
    struct conns *home;
    struct worker *host; /* NULL between two workers */
    const struct pool_state *pool;
    const struct client *asker; /* other workers only compare with it */
    micros began;
    bool has_arrived;
    bool is_cancelled;
    struct text lines;

    /* These belong to the host until the visit leaves it. */
    struct client *next;
    LIST_ENTRY(visit) siblings;
};

struct conns {
    struct worker *worker;
    STAILQ_HEAD(, asker) askers; /* the first is being answered */
    struct event *pause;
    unsigned next_thread;
    struct bytes answer; /* in a block, so that it counts towards max_memory */
    struct visit visit;

    LIST_HEAD(, visit) visits; /* that have arrived at this worker */
    atomic_int visit_count;    /* those and the ones on their way, or VISITS_REFUSED */
};

/* Returns false if the worker has stopped. Otherwise it will not stop before the visit has left. */
static bool announce_visit(struct worker *host)
{
    int count = host->conns->visit_count;
    while (count != VISITS_REFUSED &&
           !atomic_compare_exchange_weak(&host->conns->visit_count, &count, count + 1))
        continue;
    return count != VISITS_REFUSED;
}

bool conns_refuse_visits(struct worker *worker)
{
    int none = 0;
    return atomic_compare_exchange_strong(&worker->conns->visit_count, &none, VISITS_REFUSED) ||
           none == VISITS_REFUSED;
}

void conns_forget_client(struct client *client)
{
    struct visit *visit;
    LIST_FOREACH(visit, &client->worker->conns->visits, siblings) {
        if (visit->next == client)
            visit->next = LIST_NEXT(client, siblings);
    }
}

static void leave_host(struct visit *visit)
{
    struct worker *host = visit->host;
    LIST_REMOVE(visit, siblings);
    visit->host = NULL;
    visit->has_arrived = false;
    host->conns->visit_count--;
    if (host->generations.is_stopping)
        loop_post(host->loop, &host->wakeup);
}

/* A client that came later is left out, since it may have the descriptor of one that is listed already. */
static bool is_listed(const struct visit *visit, const struct client *client)
{
    return client->state == visit->pool && client->phase != CLIENT_CLOSED &&
           client->accepted_at <= visit->began;
}

static void on_batch(struct task *task);

static void on_visit(struct task *task)
{
    struct visit *visit = CONTAINER_OF(task, struct visit, task);
    struct worker *host = visit->host;
    if (!visit->has_arrived) {
        visit->has_arrived = true;
        visit->next = LIST_FIRST(&host->clients);
        LIST_INSERT_HEAD(&host->conns->visits, visit, siblings);
    }
    for (int i = 0; i < BATCH_CLIENTS && visit->next && !visit->is_cancelled; i++) {
        if (is_listed(visit, visit->next))
            client_add_stats(&visit->lines, visit->next, visit->next == visit->asker, loop_now(host->loop));
        visit->next = LIST_NEXT(visit->next, siblings);
    }
    if (!visit->next || visit->is_cancelled)
        leave_host(visit);
    task->run = on_batch;
    loop_post(visit->home->worker->loop, task);
}

/* An answer that would pass max_memory fails, rather than have other clients closed for it. */
static bool add_to_answer(struct conns *conns, struct slice lines)
{
    struct bytes *answer = &conns->answer;
    size_t size = answer->slice.size + lines.size;
    if (!answer->block || size > answer->block->capacity) {
        size_t capacity = size + size / 2;
        size_t max_memory = conns->worker->generations.current->generation->config->max_memory;
        bool fits = size <= ALWAYS_ALLOWED ||
                    runtime_memory(conns->worker->runtime) + heap_round_up(capacity) <= max_memory;
        struct block *block = fits ? block_new(capacity) : NULL;
        if (!block)
            return false;
        if (answer->block)
            memcpy(block->data, answer->slice.data, answer->slice.size);
        block_release(answer->block);
        answer->block = block;
    }
    memcpy(answer->block->data + answer->slice.size, lines.data, lines.size);
    answer->slice = (struct slice){ answer->block->data, size };
    return true;
}

/* A task that is posted at once would run before any socket is served. */
static void go_on_after_pause(struct conns *conns)
{
    if (!timer_start(conns->pause, 0))
        event_active(conns->pause, EV_TIMEOUT, 0);
}

static void on_batch(struct task *task)
{
    struct visit *visit = CONTAINER_OF(task, struct visit, task);
    visit->is_cancelled |= visit->lines.failed || !add_to_answer(visit->home, text_slice(&visit->lines));
    text_free(&visit->lines);
    memory_limit_report(visit->home->worker);
    go_on_after_pause(visit->home);
}

static void begin_answer(struct conns *conns)
{
    const struct client *asker = STAILQ_FIRST(&conns->askers)->client;
    conns->next_thread = FIRST_WORKER;
    conns->visit =
        (struct visit){ .home = conns, .pool = asker->state, .asker = asker, .began = clock_now() };
    go_on_after_pause(conns);
}

static void end_answer(struct conns *conns)
{
    struct asker *asker = STAILQ_FIRST(&conns->askers);
    if (!conns->visit.is_cancelled && add_to_answer(conns, SLICE("END\r\n"))) {
        struct reply reply = { .kind = REPLY_STATS,
                               .bytes = conns->answer,
                               .line_size = conns->answer.slice.size };
        request_end(asker->request, &(struct outcome){ .reply = reply });
    } else {
        request_fail(asker->request, FAILURE_RESOURCES);
    }
    block_release(conns->answer.block);
    conns->answer = (struct bytes){ 0 };
    STAILQ_REMOVE_HEAD(&conns->askers, queue);
    heap_free(asker, sizeof *asker);
    if (!STAILQ_EMPTY(&conns->askers))
        begin_answer(conns);
}

/* A visit that is cancelled still goes to its host once more, to leave it. */
static void visit_next(evutil_socket_t fd, short what, void *argument)
{
    struct conns *conns = argument;
    struct visit *visit = &conns->visit;
    const struct runtime *runtime = conns->worker->runtime;
    visit->is_cancelled |= visit->asker->phase == CLIENT_CLOSED;
    while (!visit->host && !visit->is_cancelled && conns->next_thread < runtime->thread_count) {
        struct worker *host =
            CONTAINER_OF(runtime->threads[conns->next_thread++].wakeup, struct worker, wakeup);
        if (announce_visit(host))
            visit->host = host;
    }
    if (!visit->host) {
        end_answer(conns);
        return;
    }
    visit->task.run = on_visit;
    loop_post(visit->host->loop, &visit->task);
}

void conns_answer(struct client *client, struct request *request)
{
    struct conns *conns = client->worker->conns;
    struct asker *asker = heap_alloc(sizeof *asker);
    if (!asker) {
        request_fail(request, FAILURE_RESOURCES);
        return;
    }
    *asker = (struct asker){ .client = client, .request = request };
    STAILQ_INSERT_TAIL(&conns->askers, asker, queue);
    if (asker == STAILQ_FIRST(&conns->askers))
        begin_answer(conns);
}

bool conns_init(struct worker *worker)
{
    struct conns *conns = worker->conns = calloc(1, sizeof *conns);
    if (!conns)
        return false;
    conns->worker = worker;
    STAILQ_INIT(&conns->askers);
    LIST_INIT(&conns->visits);
    conns->pause = evtimer_new(worker->loop->base, visit_next, conns);
    return conns->pause;
}

void conns_destroy(struct worker *worker)
{
    if (worker->conns && worker->conns->pause)
        event_free(worker->conns->pause);
    free(worker->conns);
}
