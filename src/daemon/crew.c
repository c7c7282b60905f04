#include "daemon/crew.h"

#include <errno.h>
#include <unistd.h>

static const micros LEAST_GRACE = 5 * SECOND;
static const micros ABORT_INTERVAL = 20 * MILLISECOND;

static struct loop *main_loop(const struct crew *crew)
{
    return crew->fleet->threads[MAIN_THREAD].loop;
}

static void on_worker_stopped(struct task *task)
{
    struct crew *crew = CONTAINER_OF(task, struct crew, on_stopped);
    for (unsigned i = 0; i < crew->count; i++) {
        if (!worker_has_stopped(crew->workers[i]))
            return;
    }
    loop_stop(main_loop(crew));
}

static void set_grace(struct crew *crew, micros time)
{
    if (!timer_start(crew->grace, time))
        event_active(crew->grace, EV_TIMEOUT, 0);
}

static void on_grace_over(evutil_socket_t fd, short what, void *argument)
{
    struct crew *crew = argument;
    log_limited(LOG_WARN, "closing %u clients whose requests have not ended", crew->fleet->connections);
    for (unsigned i = 0; i < crew->count; i++)
        worker_abort(crew->workers[i]);
    set_grace(crew, ABORT_INTERVAL);
}

bool crew_start(struct crew *crew, struct fleet *fleet, struct error *error)
{
    crew->fleet = fleet;
    crew->on_stopped.run = on_worker_stopped;
    crew->grace = evtimer_new(main_loop(crew)->base, on_grace_over, crew);
    if (!crew->grace)
        return FAIL(error, "out of memory");
    for (; crew->count < fleet->thread_count - 1; crew->count++) {
        crew->workers[crew->count] =
            worker_new(&fleet->threads[MAIN_THREAD + 1 + crew->count], &crew->on_stopped);
        if (!crew->workers[crew->count])
            return FAIL(error, "out of memory");
    }
    for (unsigned i = 0; i < crew->count; i++) {
        if (!worker_start(crew->workers[i]))
            return FAIL(error, "cannot start a worker: %s", strerror(errno));
    }
    return true;
}

static struct worker *least_busy(const struct crew *crew)
{
    struct worker *best = crew->workers[0];
    for (unsigned i = 1; i < crew->count; i++) {
        if (worker_client_count(crew->workers[i]) < worker_client_count(best))
            best = crew->workers[i];
    }
    return best;
}

/* Returns the setting that forbids one more client, or NULL. */
static const char *limit_reached(const struct fleet *fleet, const struct pool *pool)
{
    if (fleet->connections >= fleet->max_connections)
        return "max_connections";
    unsigned most = pool->config->client_connections;
    return most && pool->state->connections >= most ? "client_connections" : NULL;
}

void crew_admit(struct crew *crew, int fd, const struct entrance *entrance)
{
    static const char REFUSAL[] = "ERROR Too many open connections\r\n";
    const struct pool *pool = entrance->pool;
    struct pool_counters *counters = &pool->state->counters[MAIN_THREAD];
    const char *limit = limit_reached(crew->fleet, pool);
    if (!limit) {
        socket_tune(fd, pool->config->tcp_keepalive);
        counter_add(&counters->connections_accepted, 1);
        if (worker_adopt(least_busy(crew), fd, entrance))
            return;
        counter_add(&counters->connections_failed, 1);
    } else {
        counter_add(&counters->connections_rejected, 1);
        log_limited(LOG_WARN, "pool %s: refused a client, at the limit of %s", pool->config->name, limit);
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

static void drain(struct crew *crew)
{
    for (unsigned i = 0; !crew->is_stopping && i < crew->count; i++)
        worker_drain(crew->workers[i]);
    crew->is_stopping = true;
}

void crew_stop(struct crew *crew)
{
    set_grace(crew, crew->is_stopping ? 0 : grace_for(crew->fleet->current->config));
    drain(crew);
}

void crew_destroy(struct crew *crew)
{
    drain(crew);
    for (unsigned i = 0; i < crew->count; i++)
        worker_join(crew->workers[i]);
    for (unsigned i = 0; i < crew->count; i++)
        worker_free(crew->workers[i]);
    if (!crew->grace)
        return;
    loop_recall(main_loop(crew), &crew->on_stopped);
    event_free(crew->grace);
}
