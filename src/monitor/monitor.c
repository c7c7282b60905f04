/*
 * A backend that has been down or has failed a write may hold old values, and its journal lists them. The
 * monitor deletes those values, and brings the backend back. It does one thing at a time: a probe, a repair,
 * drawing a watermark, or storing the server's id.
 *
 * The hard part is when to delete. A write that timed out may still be waiting inside a stalled memcached,
 * which runs what it has received even if the connection has been reset. If the repair's delete ran first,
 * that write would land behind it. The key would have left the journal, and the write's value would be served
 * although later writes had skipped the backend.
 *
 * So after a failure or an unanswered write, through this backend or another for the same server, the keys
 * that were journaled wait for two good probes in a row, both begun since. Those show that the server is
 * running again, and has had time to finish what it had received. A key that is journaled with no such
 * failure, as when a stand-in stops serving it, is deleted at once.
 *
 * A backend that is down is marked up when it has those two probes and a repair has caught up with its
 * journal. The journal need not be empty then, and under steady writes it never is: the keys that are left
 * are still not served. For the same reason, a key that the backend refuses to delete does not keep it down.
 *
 * With `coordinate` it also waits for the hints that other proxies have left for the backend.
 *
 * recovery.c has these rules as code. This file has the timer and sends the requests.
 */
#include "monitor/monitor.h"

#include "backend/health.h"
#include "backend/resolver.h"
#include "link/link.h"
#include "monitor/clock_check.h"
#include "monitor/coordination/witness.h"
#include "monitor/recovery.h"
#include "monitor/server_id.h"
#include "monitor/stats_poll.h"
#include "monitor/watermark_draw.h"
#include "topology/pool_drain.h"
#include "topology/stand_in.h"

/* In each probe interval. Every probe also asks the witnesses how far the delivery has got. */
enum { PROBES_WHILE_AWAITING_HINTS = 4 };

static const micros RESOLVE_INTERVAL = 10 * SECOND;

static const struct command PROBE = { .verb = VERB_GET, .key = { PROBE_KEY, sizeof PROBE_KEY - 1 } };

struct monitor {
    struct backend *backend;
    struct topology *topology;
    struct loop *loop;
    struct event *timer; /* for the next probe */
    struct recovery recovery;
    struct request probe;
    struct clock_check clock_check;
    struct stats_poll stats_poll;
    struct watermark_draw draw;
    struct server_id *id; /* NULL unless the backend is one to refill */
    bool is_busy;         /* with one of those, or a repair */
    bool is_stopping;
    micros last_resolve;
    size_t keys_kept; /* see stand_in_prepare_return */
};

/* A proxy that answers this key with an error has also answered the fence after it, so it is alive. */
static void on_probe_end(struct request *request, const struct outcome *outcome)
{
    struct monitor *monitor = CONTAINER_OF(request, struct monitor, probe);
    bool is_good = !outcome->failure || outcome->failure == FAILURE_SERVER_ERROR;
    recovery_end_probe(&monitor->recovery, is_good, clock_now());
    if (!is_good)
        monitor->keys_kept = 0;
    if (monitor->id)
        server_id_note_probe(monitor->id, outcome);
    recovery_update_hint_state(&monitor->recovery, clock_now());
    witness_note_probe(monitor->backend);
    monitor->is_busy = false;
    monitor_advance(monitor);
}

static void on_timer(evutil_socket_t fd, short what, void *argument)
{
    struct monitor *monitor = argument;
    if (monitor->is_busy)
        return;
    monitor->is_busy = true;
    micros now = clock_now();
    if (now - monitor->last_resolve >= RESOLVE_INTERVAL) {
        monitor->last_resolve = now;
        resolver_refresh(monitor->backend);
    }
    recovery_begin_probe(&monitor->recovery, now);
    const struct command *command = monitor->id ? &SERVER_ID_PROBE : &PROBE;
    monitor->probe = (struct request){ .command = command, .on_end = on_probe_end };
    link_send_probe(monitor->loop, monitor->backend, &monitor->probe);
    witness_read_board(monitor->backend);
    clock_check_send_if_due(&monitor->clock_check, monitor->loop);
}

/*
 * The backend's keys must be journaled at their stand-ins before it can go down again. Otherwise a stand-in
 * would serve its value from the last outage, which a write to the backend may have replaced since.
 */
static void review_stand_ins(void *generation)
{
    generation_review_stand_ins(generation);
}

static void wake_sweeper_if_needed(const struct monitor *monitor)
{
    if (refill_is_pending(&monitor->backend->refill))
        runtime_wake(monitor->topology->runtime, SWEEPER_THREAD);
}

/* A long outage leaves too many failover keys to review at once. Returns false after each batch of them. */
static bool try_to_mark_up(struct monitor *monitor)
{
    struct generation *generation = monitor->topology->current;
    const struct pool *pool = generation_pool_of(generation, monitor->backend);
    if (pool && stand_in_prepare_return(pool, monitor->backend, &monitor->keys_kept))
        return false;
    monitor->keys_kept = 0;
    health_mark_up(monitor->backend, review_stand_ins, generation);
    wake_sweeper_if_needed(monitor);
    return true;
}

static void on_repair_end(void *context, enum repair_result result)
{
    struct monitor *monitor = context;
    monitor->is_busy = false;
    wake_sweeper_if_needed(monitor);
    if (recovery_end_repair(&monitor->recovery, result, clock_now()) &&
        !witness_awaits_hints(monitor->backend))
        try_to_mark_up(monitor);
    monitor_advance(monitor);
}

static bool start_repair(struct monitor *monitor)
{
    struct journal_batch *batch = recovery_next_repair(&monitor->recovery, clock_now());
    if (!batch)
        return false;
    monitor->is_busy = true;
    if (repair_start(monitor->backend, monitor->loop, batch, on_repair_end, monitor))
        return true;
    monitor->is_busy = false;
    return false;
}

static void on_draw_end(struct watermark_draw *draw)
{
    struct monitor *monitor = CONTAINER_OF(draw, struct monitor, draw);
    monitor->is_busy = false;
    monitor_advance(monitor);
}

static void on_id_stored(void *context)
{
    struct monitor *monitor = context;
    monitor->is_busy = false;
    monitor_advance(monitor);
}

/* Returns whether it has started to store the id. If memory runs out, it tries again after the next probe. */
static bool keep_id(struct monitor *monitor)
{
    if (!monitor->backend->refill.is_used) {
        server_id_free(monitor->id);
        monitor->id = NULL;
    } else if (!monitor->id) {
        monitor->id = server_id_new(monitor->backend, monitor->loop, on_id_stored, monitor);
    }
    if (!monitor->id)
        return false;
    server_id_report(monitor->id);
    if (!server_id_must_store(monitor->id))
        return false;
    monitor->is_busy = true;
    server_id_store(monitor->id);
    return true;
}

static bool older_requests_have_ended(const struct monitor *monitor)
{
    const struct generation *generation = monitor->topology->current;
    const struct pool *pool = generation_pool_of(generation, monitor->backend);
    return pool ? pool_has_drained(monitor->topology, generation, pool)
                : topology_older_have_drained(monitor->topology, generation);
}

static void schedule_probe(struct monitor *monitor, micros latest)
{
    if (!timer_start(monitor->timer, MIN(recovery_probe_delay(&monitor->recovery, clock_now()), latest)))
        runtime_wake_monitors(monitor->topology->runtime); /* to try again */
}

void monitor_advance(struct monitor *monitor)
{
    stats_poll_advance(&monitor->stats_poll);
    if (monitor->is_busy || monitor->is_stopping || keep_id(monitor))
        return;
    bool may_mark_up = recovery_may_mark_up(&monitor->recovery);
    bool awaits_hints = may_mark_up && witness_awaits_hints(monitor->backend);
    bool has_more_to_review = may_mark_up && !awaits_hints && !try_to_mark_up(monitor);
    bool must_draw = watermark_draw_is_due(&monitor->draw, clock_now());
    if (must_draw && older_requests_have_ended(monitor)) {
        monitor->is_busy = true;
        watermark_draw_start(&monitor->draw);
    } else if (!start_repair(monitor)) {
        micros latest =
            awaits_hints ? monitor->backend->probe_interval / PROBES_WHILE_AWAITING_HINTS : INT64_MAX;
        schedule_probe(monitor, has_more_to_review ? 0 : must_draw ? FAST_PROBE_INTERVAL : latest);
    }
}

struct monitor *monitor_new(struct topology *topology, struct backend *backend)
{
    struct loop *loop = runtime_main_loop(topology->runtime);
    struct monitor *monitor = malloc(sizeof *monitor);
    struct event *timer = monitor ? evtimer_new(loop->base, on_timer, monitor) : NULL;
    if (!timer) {
        free(monitor);
        return NULL;
    }
    *monitor = (struct monitor){
        .backend = backend_hold(backend),
        .topology = topology,
        .loop = loop,
        .timer = timer,
        .recovery.backend = backend,
        .clock_check.backend = backend,
        .stats_poll = { .backend = backend, .loop = loop },
        .draw = { backend, loop, .on_end = on_draw_end },
        .last_resolve = clock_now(),
    };
    return monitor;
}

void monitor_free(struct monitor *monitor)
{
    monitor->is_stopping = true;
    link_abandon(monitor->loop, monitor->backend);
    stats_poll_destroy(&monitor->stats_poll);
    server_id_free(monitor->id);
    backend_release(monitor->backend);
    event_free(monitor->timer);
    free(monitor);
}
