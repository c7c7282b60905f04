#include "proxy/worker.h"

#include <errno.h>

#include "proxy/private.h"
#include "route/route.h"

static void for_each_client(struct worker *worker, void (*act)(struct client *client))
{
    struct client *client;
    LIST_FOREACH(client, &worker->clients, siblings)
        act(client);
}

static void stop_if_drained(struct worker *worker)
{
    if (LIST_EMPTY(&worker->clients) && route_thread_has_drained(&worker->generations, &worker->wakeup) &&
        conns_refuse_visits(worker))
        loop_stop(worker->loop);
}

void worker_forget_client(struct worker *worker, struct pool_state *state)
{
    state->connections--;
    pool_state_release(state);
    worker->runtime->connections--;
    worker->client_count--;
    stop_if_drained(worker);
}

static void on_wakeup(struct task *task)
{
    struct worker *worker = CONTAINER_OF(task, struct worker, wakeup);
    generation_refs_update(&worker->generations);
    if (worker->serial_seen != worker->generations.current_serial) {
        for_each_client(worker, client_wake);
        timeouts_schedule(worker);
    }
    worker->serial_seen = worker->generations.current_serial;
    loop_defer(worker->loop, &worker->memory_check);
    stop_if_drained(worker);
}

static void on_drain(struct task *task)
{
    struct worker *worker = CONTAINER_OF(task, struct worker, drain);
    worker->generations.is_stopping = true;
    for_each_client(worker, client_drain);
    stop_if_drained(worker);
}

static void on_abort(struct task *task)
{
    struct worker *worker = CONTAINER_OF(task, struct worker, abort);
    for_each_client(worker, client_close);
    route_abandon_all(&worker->generations);
}

static void on_handoff(struct task *task)
{
    struct handoff *handoff = CONTAINER_OF(task, struct handoff, task);
    client_open(handoff);
    tls_context_release(handoff->tls);
    free(handoff);
}

static void *run(void *argument)
{
    struct worker *worker = argument;
    struct runtime_thread *thread = worker->thread;
    pthread_setname_np(pthread_self(), "chashd-worker");
    generation_refs_update(&worker->generations);
    timeouts_schedule(worker);
    loop_run(worker->loop);

    generation_refs_drop_all(&worker->generations);
    heap_trim();
    thread->memory = 0;
    thread->shed_rank = 1;
    worker->has_stopped = true;
    loop_post(runtime_main_loop(worker->runtime), worker->on_stopped);
    return NULL;
}

struct worker *worker_new(struct topology *topology, unsigned index, struct task *on_stopped)
{
    struct runtime_thread *thread = &topology->runtime->threads[index];
    struct worker *worker = aligned_calloc(sizeof *worker);
    if (!worker)
        return NULL;
    *worker = (struct worker){ .runtime = topology->runtime,
                               .thread = thread,
                               .loop = thread->loop,
                               .generations = { .topology = topology, .loop = thread->loop },
                               .wakeup.run = on_wakeup,
                               .drain.run = on_drain,
                               .abort.run = on_abort,
                               .on_stopped = on_stopped };
    thread->wakeup = &worker->wakeup;
    memory_limit_init(worker);
    if (clients_init(worker))
        return worker;
    worker_free(worker);
    return NULL;
}

bool worker_start(struct worker *worker)
{
    errno = pthread_create(&worker->id, NULL, run, worker);
    worker->is_started = errno == 0;
    return worker->is_started;
}

bool worker_adopt(struct worker *worker, int fd, const struct client_address *address,
                  const struct listen_address *listen_address)
{
    struct handoff *handoff = malloc(sizeof *handoff);
    if (!handoff)
        return false;
    const struct pool *pool = listen_address->pool;
    *handoff = (struct handoff){ .task.run = on_handoff,
                                 .worker = worker,
                                 .fd = fd,
                                 .address = *address,
                                 .accepted_at = clock_now(),
                                 .listen_id = listen_address->id,
                                 .state = pool_state_hold(pool->state),
                                 .tls = tls_context_hold(pool->client_tls) };
    pool->state->connections++;
    worker->runtime->connections++;
    worker->client_count++;
    loop_post(worker->loop, &handoff->task);
    return true;
}

unsigned worker_client_count(const struct worker *worker)
{
    return worker->client_count;
}

void worker_drain(struct worker *worker)
{
    loop_post(worker->loop, &worker->drain);
}

void worker_abort(struct worker *worker)
{
    loop_post(worker->loop, &worker->abort);
}

bool worker_has_stopped(const struct worker *worker)
{
    return worker->has_stopped;
}

void worker_join(struct worker *worker)
{
    if (worker->is_started)
        pthread_join(worker->id, NULL);
    worker->is_started = false;
}

void worker_free(struct worker *worker)
{
    if (!worker)
        return;
    worker->thread->wakeup = NULL;
    loop_cancel_posted(worker->loop, &worker->wakeup);
    loop_cancel_posted(worker->loop, &worker->drain);
    loop_cancel_posted(worker->loop, &worker->abort);
    loop_cancel(worker->loop, &worker->memory_check);
    clients_destroy(worker);
    free(worker);
}
