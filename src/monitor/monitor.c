#include "monitor/monitor.h"

#include "backend/health.h"
#include "backend/resolver.h"
#include "monitor/repair.h"

/*
 * A stalled memcached still runs what it had received, even from a connection that was reset. Two answered
 * probes show that it has had time to, so only then are its journal's keys deleted.
 */
enum { GOOD_PROBES_NEEDED = 2 };

/*
 * A backend that is up cannot serve its journal's keys until then, so it is probed sooner. So is one for
 * which a link has asked for a probe.
 */
static const micros HURRIED_PROBE_INTERVAL = 50 * MILLISECOND;
static const micros RESOLVE_INTERVAL = 10 * SECOND;
static const micros RETRY_INTERVAL = SECOND;

/*
 * memcached 1.6.38 can spare the items that were read in the second of a flush_all. So the repair's flush
 * waits until the server's clock has ticked since it ran the last read.
 */
static const micros QUIET_BEFORE_FLUSH = 1500 * MILLISECOND;

static const struct command PROBE = { .verb = VERB_GET, .key = { PROBE_KEY, sizeof PROBE_KEY - 1 } };

struct monitor {
    struct backend *backend;
    struct monitors *all;
    struct event *timer;
    struct request probe;
    bool is_busy; /* with a probe or a repair */
    bool is_stopping;
    unsigned good_probes;   /* in a row, all begun since the backend last failed */
    unsigned failures_seen; /* the backend's failures_ever when that run began */
    micros good_since;      /* when the run's first probe was answered */
    micros last_probe;      /* 0 before the first */
    /* The journal's last stamp when each of the latest probes began, the newest first; 0 after a bad one. */
    uint64_t probe_stamps[GOOD_PROBES_NEEDED];
    uint64_t stamp_under_way; /* the same for the probe that has yet to end */
    micros last_resolve;
    micros next_repair; /* if the backend refused the last one; otherwise 0 */
    LIST_ENTRY(monitor) siblings;
};

struct monitors {
    struct runtime *runtime;
    struct loop *loop;
    struct task alarm;
    struct event *retry; /* after a lack of memory */
    LIST_HEAD(, monitor) list;
};

static void decide(struct monitor *monitor);

static void notice_failures(struct monitor *monitor)
{
    unsigned failures = monitor->backend->failures_ever;
    if (failures != monitor->failures_seen)
        monitor->good_probes = 0;
    monitor->failures_seen = failures;
}

static bool is_trusted(struct monitor *monitor)
{
    notice_failures(monitor);
    return monitor->good_probes >= GOOD_PROBES_NEEDED;
}

static void forget_probes(struct monitor *monitor)
{
    monitor->good_probes = 0;
    memset(monitor->probe_stamps, 0, sizeof monitor->probe_stamps);
}

static void note_good_probe(struct monitor *monitor)
{
    uint64_t *stamps = monitor->probe_stamps;
    memmove(stamps + 1, stamps, (GOOD_PROBES_NEEDED - 1) * sizeof *stamps);
    stamps[0] = monitor->stamp_under_way;
    monitor->good_probes++;
}

/* A proxy that answers this key with an error has also answered the fence after it, so it is alive. */
static void on_probe_end(struct request *request, const struct outcome *outcome)
{
    struct monitor *monitor = CONTAINER_OF(request, struct monitor, probe);
    if (!outcome->failure || outcome->failure == FAILURE_SERVER_ERROR)
        note_good_probe(monitor);
    else
        forget_probes(monitor);
    if (monitor->good_probes == 1)
        monitor->good_since = clock_now();
    monitor->is_busy = false;
    decide(monitor);
}

static void on_timer(evutil_socket_t fd, short what, void *argument)
{
    struct monitor *monitor = argument;
    if (monitor->is_busy)
        return;
    monitor->is_busy = true;
    monitor->last_probe = clock_now();
    if (monitor->last_probe - monitor->last_resolve >= RESOLVE_INTERVAL) {
        monitor->last_resolve = monitor->last_probe;
        resolver_refresh(monitor->backend);
    }
    monitor->backend->wants_probe = false;
    monitor->stamp_under_way = journal_last_stamp(monitor->backend);
    notice_failures(monitor);
    link_send_probe(monitor->all->loop, monitor->backend, &monitor->probe);
}

/*
 * Under steady writes the journal of a down backend is never quite empty, and it need not be: it still
 * guards. Nor does a key that the backend refuses to delete keep it down.
 */
static void on_repair_end(void *owner, enum repair_result result)
{
    struct monitor *monitor = owner;
    struct backend *backend = monitor->backend;
    monitor->is_busy = false;
    if (result == REPAIR_FAILED)
        forget_probes(monitor);
    monitor->next_repair = result == REPAIR_REFUSED ? clock_now() + backend->probe_interval : 0;
    if (result == REPAIR_CAUGHT_UP && is_trusted(monitor) && !backend_is_up(backend))
        health_rejoin(backend);
    decide(monitor);
}

static bool may_repair_all(struct monitor *monitor)
{
    micros owed_since = journal_flush_owed_since(monitor->backend);
    return is_trusted(monitor) &&
           (!owed_since || clock_now() - MAX(owed_since, monitor->good_since) >= QUIET_BEFORE_FLUSH);
}

static struct repair *prepare_repair(struct monitor *monitor)
{
    if (clock_now() < monitor->next_repair)
        return NULL;
    /* Keys from before the last good probes do not wait for later failures, which a client can cause. */
    if (!is_trusted(monitor)) {
        uint64_t newest = monitor->probe_stamps[GOOD_PROBES_NEEDED - 1];
        return newest ? repair_new(monitor->backend, newest) : NULL;
    }
    /* The second check is for debts that have just come in, from a new failure or a flush. */
    struct repair *repair = may_repair_all(monitor) ? repair_new(monitor->backend, UINT64_MAX) : NULL;
    if (repair && may_repair_all(monitor))
        return repair;
    free(repair);
    return NULL;
}

static void schedule_probe(struct monitor *monitor)
{
    struct backend *backend = monitor->backend;
    bool awaits_repair = (backend_status(backend) & BACKEND_JOURNALED) && clock_now() >= monitor->next_repair;
    bool is_hurried = backend_is_up(backend) && (awaits_repair || backend->wants_probe);
    micros interval =
        is_hurried ? MIN(backend->probe_interval, HURRIED_PROBE_INTERVAL) : backend->probe_interval;
    if (!timer_start(monitor->timer, monitor->last_probe ? monitor->last_probe + interval - clock_now() : 0))
        runtime_wake_monitors(monitor->all->runtime);
}

static void decide(struct monitor *monitor)
{
    struct backend *backend = monitor->backend;
    if (monitor->is_busy || monitor->is_stopping)
        return;
    bool has_debts = backend_status(backend) & BACKEND_JOURNALED;
    bool was_refused = monitor->next_repair != 0;
    if ((!has_debts || was_refused) && !backend_is_up(backend) && is_trusted(monitor))
        health_rejoin(backend);
    struct repair *repair = has_debts ? prepare_repair(monitor) : NULL;
    if (repair) {
        monitor->is_busy = true;
        repair_run(repair, monitor->all->loop, on_repair_end, monitor);
        return;
    }
    schedule_probe(monitor);
}

static struct monitor *monitor_new(struct monitors *all, struct backend *backend)
{
    struct monitor *monitor = malloc(sizeof *monitor);
    struct event *timer = monitor ? evtimer_new(all->loop->base, on_timer, monitor) : NULL;
    if (!timer) {
        free(monitor);
        return NULL;
    }
    *monitor = (struct monitor){ backend_hold(backend), all, timer,
                                 .probe = { .command = &PROBE, .on_end = on_probe_end },
                                 .last_resolve = clock_now() };
    LIST_INSERT_HEAD(&all->list, monitor, siblings);
    return monitor;
}

static void monitor_free(struct monitor *monitor)
{
    monitor->is_stopping = true;
    link_abandon(monitor->all->loop, monitor->backend);
    monitor->backend->monitor = NULL;
    backend_release(monitor->backend);
    LIST_REMOVE(monitor, siblings);
    event_free(monitor->timer);
    free(monitor);
}

static void drop_monitors_before(struct monitors *all, uint64_t serial)
{
    for (struct monitor *next, *monitor = LIST_FIRST(&all->list); monitor; monitor = next) {
        next = LIST_NEXT(monitor, siblings);
        if (monitor->backend->listed_in < serial)
            monitor_free(monitor);
    }
}

static void attend(struct monitors *all, struct backend *backend)
{
    if (!backend->monitor)
        backend->monitor = monitor_new(all, backend);
    if (backend->monitor)
        decide(backend->monitor);
    else
        timer_start(all->retry, RETRY_INTERVAL);
}

static void on_alarm(struct task *task)
{
    struct monitors *all = CONTAINER_OF(task, struct monitors, alarm);
    const struct generation *generation = all->runtime->current;
    drop_monitors_before(all, generation->serial);
    for (size_t i = 0; i < generation->config->pool_count; i++) {
        for (size_t j = 0; j < generation->pools[i].backend_count; j++)
            attend(all, generation->pools[i].backends[j].backend);
    }
}

static void on_retry(evutil_socket_t fd, short what, void *argument)
{
    struct monitors *all = argument;
    on_alarm(&all->alarm);
}

struct monitors *monitors_start(struct runtime *runtime)
{
    struct loop *loop = runtime->threads[MAIN_THREAD].loop;
    struct monitors *all = malloc(sizeof *all);
    struct event *retry = all ? evtimer_new(loop->base, on_retry, all) : NULL;
    if (!retry) {
        free(all);
        return NULL;
    }
    *all = (struct monitors){ runtime, loop, .alarm.run = on_alarm, .retry = retry };
    runtime->alarm = &all->alarm;
    return all;
}

void monitors_stop(struct monitors *all)
{
    if (!all)
        return;
    all->runtime->alarm = NULL;
    loop_cancel_posted(all->loop, &all->alarm);
    drop_monitors_before(all, UINT64_MAX);
    event_free(all->retry);
    free(all);
}
