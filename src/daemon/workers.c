#include "daemon/workers.h"

#include <errno.h>
#include <unistd.h>

static const micros LEAST_GRACE = 5 * SECOND;
static const micros ABORT_INTERVAL = 20 * MILLISECOND;

static void on_worker_stopped(struct task *task)
{
    struct workers *workers = CONTAINER_OF(task, struct workers, on_stopped);
    for (unsigned i = 0; i < workers->count; i++) {
        if (!worker_has_stopped(workers->at[i]))
            return;
    }
    if (sweeper_has_stopped(workers->sweeper))
        coordinators_drain(workers->coordinators);
}

static void set_grace(struct workers *workers, micros time)
{
    if (!timer_start(workers->grace, time))
        event_active(workers->grace, EV_TIMEOUT, 0);
}

static void on_grace_over(evutil_socket_t fd, short what, void *argument)
{
    struct workers *workers = argument;
    unsigned clients = workers->topology->runtime->connections;
    if (clients)
        log_limited(LOG_WARN, "closing %u clients whose requests have not ended", clients);
    for (unsigned i = 0; i < workers->count; i++)
        worker_abort(workers->at[i]);
    sweeper_abort(workers->sweeper);
    coordinators_abort(workers->coordinators);
    set_grace(workers, ABORT_INTERVAL);
}

bool workers_start(struct workers *workers, struct topology *topology, struct coordinators *coordinators,
                   struct error *error)
{
    workers->topology = topology;
    workers->coordinators = coordinators;
    workers->on_stopped.run = on_worker_stopped;
    workers->grace = evtimer_new(runtime_main_loop(topology->runtime)->base, on_grace_over, workers);
    workers->sweeper = workers->grace ? sweeper_new(topology, &workers->on_stopped) : NULL;
    if (!workers->sweeper)
        return FAIL(error, "out of memory");
    for (; workers->count < runtime_worker_count(topology->runtime); workers->count++) {
        workers->at[workers->count] =
            worker_new(topology, FIRST_WORKER + workers->count, &workers->on_stopped);
        if (!workers->at[workers->count])
            return FAIL(error, "out of memory");
    }
    for (unsigned i = 0; i < workers->count; i++) {
        if (!worker_start(workers->at[i]))
            return FAIL(error, "cannot start a worker: %s", strerror(errno));
    }
    return sweeper_start(workers->sweeper) || FAIL(error, "cannot start the sweeper: %s", strerror(errno));
}

static struct worker *least_busy(const struct workers *workers)
{
    struct worker *best = workers->at[0];
    for (unsigned i = 1; i < workers->count; i++) {
        if (worker_client_count(workers->at[i]) < worker_client_count(best))
            best = workers->at[i];
    }
    return best;
}

/* Returns the setting that forbids one more client, or NULL. */
static const char *limit_reached(const struct runtime *runtime, const struct pool *pool)
{
    if (runtime->connections >= runtime->max_connections)
        return "max_connections";
    unsigned most = pool->config->client_connections;
    return most && pool->state->connections >= most ? "client_connections" : NULL;
}

void workers_admit(struct workers *workers, int fd, const struct client_address *address,
                   const struct listen_address *listen_address)
{
    static const char REFUSAL[] = "ERROR Too many open connections\r\n";
    const struct pool *pool = listen_address->pool;
    struct pool_counters *counters = &pool->state->counters[MAIN_THREAD];
    const char *limit = limit_reached(workers->topology->runtime, pool);
    if (!limit) {
        socket_tune(fd, pool->config->tcp_keepalive);
        counter_add(&counters->connections_accepted, 1);
        if (worker_adopt(least_busy(workers), fd, address, listen_address))
            return;
        counter_add(&counters->connections_failed, 1);
    } else {
        counter_add(&counters->connections_rejected, 1);
        log_limited(LOG_WARN, "pool %s: refused client %s, at the limit of %s", pool->config->name,
                    client_address_spell(address).text, limit);
        if (!pool->client_tls)
            send(fd, REFUSAL, sizeof REFUSAL - 1, MSG_NOSIGNAL);
    }
    close(fd);
}

/* Long enough for a request to a stalled backend to time out. */
static micros grace_for(const struct config *config)
{
    micros grace = LEAST_GRACE;
    for (size_t i = 0; i < config->pool_count; i++)
        grace = MAX(grace, config->pools[i].timeout + SECOND);
    return grace;
}

static void drain(struct workers *workers)
{
    for (unsigned i = 0; !workers->is_stopping && i < workers->count; i++)
        worker_drain(workers->at[i]);
    if (!workers->is_stopping && workers->sweeper)
        sweeper_drain(workers->sweeper);
    workers->is_stopping = true;
}

void workers_stop(struct workers *workers)
{
    set_grace(workers, workers->is_stopping ? 0 : grace_for(workers->topology->current->config));
    drain(workers);
}

void workers_destroy(struct workers *workers)
{
    drain(workers);
    for (unsigned i = 0; i < workers->count; i++)
        worker_join(workers->at[i]);
    sweeper_free(workers->sweeper);
    for (unsigned i = 0; i < workers->count; i++)
        worker_free(workers->at[i]);
    if (!workers->grace)
        return;
    loop_cancel_posted(runtime_main_loop(workers->topology->runtime), &workers->on_stopped);
    event_free(workers->grace);
}
