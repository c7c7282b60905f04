#include "monitor/sweep/sweep.h"

#include <inttypes.h>
#include <stdio.h>

#include "base/fingerprint.h"
#include "monitor/sweep/progress.h"
#include "monitor/sweep/repaired.h"
#include "monitor/sweep/sweep_log.h"
#include "route/route.h"

/* How often the passes are advanced. The first is short, since clients wait behind each burst of keys. */
static const micros RUNNING_INTERVAL = 2 * MILLISECOND;
static const micros WAITING_INTERVAL = 50 * MILLISECOND;

/* What the passes are for. They start again when it changes. */
struct goal {
    uint64_t layout_id;
    size_t warmup_count;
    micros resized_at; /* 0 if there are only refills */
};

/* One for each of the pool's backends, in their order. */
struct part {
    struct pass *pass; /* NULL if the backend need not be listed */
    uint64_t refill;   /* the id of its refill, or 0 */
};

struct sweep {
    struct route route;
    struct pool_state *state;
    struct loop *loop;
    struct event *timer;
    struct task advance;

    struct repaired *repaired;
    struct goal goal;
    struct part *parts; /* NULL between sweeps */
    size_t part_count, backends_up;
    bool has_links; /* that may be open */

    struct sweep_log log;
};

/* A refill waits until its backend is up, or each of its keys would fail. */
static uint64_t refill_to_do(const struct pool *pool, size_t index)
{
    const struct backend *backend = pool->backends[index].backend;
    bool is_owner = index < pool->layout->count && pool->layout->copies > 1;
    return is_owner && backend_is_up(backend) ? refill_due(&backend->refill) : 0;
}

static struct goal goal_of(const struct pool *pool)
{
    return (struct goal){ pool->layout->id, pool->warmups.count, pool_unswept_resize(pool) };
}

static bool is_outdated(const struct sweep *sweep)
{
    const struct pool *pool = sweep->route.pool;
    struct goal goal = goal_of(pool);
    if (!pool_needs_sweep(pool) || goal.layout_id != sweep->goal.layout_id ||
        goal.warmup_count != sweep->goal.warmup_count || goal.resized_at != sweep->goal.resized_at ||
        pool->backend_count != sweep->part_count)
        return true;
    for (size_t i = 0; i < sweep->part_count; i++) {
        uint64_t refill = refill_to_do(pool, i);
        if (refill && refill != sweep->parts[i].refill)
            return true;
    }
    return false;
}

static void close_passes(struct sweep *sweep)
{
    for (size_t i = 0; sweep->parts && i < sweep->part_count; i++)
        pass_close(sweep->parts[i].pass);
    free(sweep->parts);
    sweep->parts = NULL;
    progress_publish(&(struct progress){ 0 }, &sweep->state->sweep);
}

/* Whether the backend may have keys that a resize has taken from it, or that it must lose before it joins. */
static bool had_keys_before(const struct pool *pool, const struct backend *backend)
{
    for (size_t i = 0; i < pool->warmups.count; i++) {
        if (layout_lists(pool->warmups.at[i].from, backend))
            return true;
    }
    return resize_empties(&pool->resize, backend);
}

/*
 * Every proxy has the same sweep to do for a phase, so one does it for all. Returns 0 if there is more to do.
 */
static uint64_t shared_work(const struct pool *pool, size_t refills)
{
    const struct resize *resize = &pool->resize;
    size_t scheduled = 0;
    for (size_t i = 0; i < pool->warmups.count; i++)
        scheduled += pool->warmups.at[i].schedule != RESIZE_NONE;
    if (!resize->phase || refills || pool->warmups.count > MIN(scheduled, 1U))
        return 0;
    char words[128];
    snprintf(words, sizeof words, "%jd %016" PRIx64 " %s", (intmax_t)resize->times.moving,
             resize->to->fingerprint, resize_phase_name(MIN(resize->phase, RESIZE_CLOSING)));
    return fingerprint_of(slice_of(words));
}

static bool add_passes(struct sweep *sweep, size_t refills)
{
    const struct pool *pool = sweep->route.pool;
    for (size_t i = 0; i < sweep->part_count; i++) {
        struct part *part = &sweep->parts[i];
        struct backend *backend = pool->backends[i].backend;
        bool is_source = i < pool->layout->count && refills > (part->refill != 0);
        if (!is_source && !(sweep->goal.resized_at && had_keys_before(pool, backend)))
            continue;
        part->pass = pass_new(&sweep->route, backend, shared_work(pool, refills), &sweep->advance);
        if (!part->pass)
            return false;
    }
    return true;
}

/*
 * If the only backend to refill is down, or memory runs out, there are no passes and the timer tries again.
 */
static void plan(struct sweep *sweep)
{
    const struct pool *pool = sweep->route.pool;
    size_t refills = 0;
    sweep->goal = goal_of(pool);
    sweep->part_count = pool->backend_count;
    sweep->parts = calloc(sweep->part_count, sizeof *sweep->parts);
    for (size_t i = 0; sweep->parts && i < sweep->part_count; i++) {
        sweep->parts[i].refill = refill_to_do(pool, i);
        refills += sweep->parts[i].refill != 0;
    }
    if (!sweep->parts || !(refills || sweep->goal.resized_at) || !add_passes(sweep, refills)) {
        close_passes(sweep);
        progress_publish(&(struct progress){ .passes[PASS_WAITING] = 1 }, &sweep->state->sweep);
    } else {
        sweep_log_start(&sweep->log, pool);
    }
}

/*
 * Copies come only from backends that stay, so a refill does not wait for one that was removed and may be
 * dead. `completed` is set first, here and below, so that no thread takes a sweep that went well for one that
 * did not.
 */
static void end_refills(struct sweep *sweep, size_t given_up)
{
    const struct pool *pool = sweep->route.pool;
    for (size_t i = 0; i < pool->layout->count; i++) {
        struct refill *refill = &pool->layout->backends[i]->refill;
        uint64_t id = sweep->parts[i].refill;
        if (!id || refill->ended == id)
            continue;
        if (given_up)
            backend_log(pool->layout->backends[i], LOG_WARN,
                        "is only partly refilled, since some backends cannot be swept; a reload tries again");
        else
            refill->completed = id;
        refill->ended = id;
        runtime_wake_monitors(sweep->route.ref->generation->runtime);
    }
}

static void finish(struct sweep *sweep, size_t given_up)
{
    struct sweep_state *state = &sweep->state->sweep;
    sweep_log_end(&sweep->log, sweep->route.pool, given_up);
    if (sweep->goal.resized_at && !given_up)
        state->completed = sweep->goal.resized_at;
    if (sweep->goal.resized_at)
        state->ended = sweep->goal.resized_at;
    close_passes(sweep);
    sweep->log = (struct sweep_log){ 0 };
}

/* Keys may have failed only because a backend was down. */
static void hurry_if_backend_returned(struct sweep *sweep)
{
    size_t up = pool_backends_up(sweep->route.pool);
    for (size_t i = 0; up > sweep->backends_up && i < sweep->part_count; i++) {
        if (sweep->parts[i].pass)
            pass_hurry(sweep->parts[i].pass);
    }
    sweep->backends_up = up;
}

/* Removed backends are last in the pool's list and go first, since every key of theirs has to leave. */
static size_t start_passes(struct sweep *sweep, size_t running)
{
    if (!pool_ref_of(sweep->route.ref, sweep->route.pool)->older_have_drained)
        return running;
    for (size_t i = sweep->part_count; running < PASSES_AT_ONCE && i-- > 0;) {
        struct pass *pass = sweep->parts[i].pass;
        if (pass && pass_status(pass) == PASS_READY) {
            pass_start(pass);
            sweep->has_links = true;
            running++;
        }
    }
    return running;
}

static void advance_parts(struct sweep *sweep, size_t first, size_t end, struct progress *progress)
{
    for (struct part *part = sweep->parts + first; part < sweep->parts + end; part++) {
        if (!part->pass)
            continue;
        pass_advance(part->pass);
        progress_add(progress, part->pass);
    }
}

/* Returns whether any pass runs. */
static bool advance_passes(struct sweep *sweep)
{
    struct progress progress = { .rate = sweep->route.pool->config->sweep_rate };
    hurry_if_backend_returned(sweep);
    size_t staying = sweep->route.pool->layout->count;
    advance_parts(sweep, 0, staying, &progress);
    if (!progress_backends_left(&progress))
        end_refills(sweep, progress.passes[PASS_GIVEN_UP]);
    advance_parts(sweep, staying, sweep->part_count, &progress);
    if (!progress_backends_left(&progress)) {
        finish(sweep, progress.passes[PASS_GIVEN_UP]);
        return false;
    }
    progress_publish(&progress, &sweep->state->sweep);
    sweep_log_deadline(&sweep->log, sweep->route.pool);
    return start_passes(sweep, progress.passes[PASS_RUNNING]) > 0;
}

/* Sweeps are rare, so their connections are not kept in between. */
static void close_links_if_idle(struct sweep *sweep)
{
    const struct route *route = &sweep->route;
    if (sweep->parts || !sweep->has_links || generation_refs_have_users(route->ref->list))
        return;
    route_abandon(sweep->loop, route->pool);
    sweep->has_links = false;
}

static void on_advance(struct task *task)
{
    struct sweep *sweep = CONTAINER_OF(task, struct sweep, advance);
    bool is_needed = pool_needs_sweep(sweep->route.pool);
    if (sweep->parts && is_outdated(sweep))
        close_passes(sweep);
    if (!sweep->parts && is_needed)
        plan(sweep);
    if (!is_needed)
        sweep->log = (struct sweep_log){ 0 };
    bool is_running = sweep->parts && advance_passes(sweep);
    bool has_repaired_keys = repaired_advance(sweep->repaired, &sweep->route);
    sweep->has_links |= has_repaired_keys;
    if (!has_repaired_keys)
        close_links_if_idle(sweep);
    if ((is_needed || sweep->has_links) &&
        !timer_start(sweep->timer, is_running ? RUNNING_INTERVAL : WAITING_INTERVAL))
        runtime_wake(sweep->route.ref->generation->runtime, SWEEPER_THREAD); /* to try again */
}

static void on_timer(evutil_socket_t fd, short what, void *argument)
{
    struct sweep *sweep = argument;
    loop_defer(sweep->loop, &sweep->advance);
}

struct sweep *sweep_new(struct generation_ref *ref, const struct pool *pool)
{
    struct sweep *sweep = malloc(sizeof *sweep);
    if (!sweep)
        return NULL;
    *sweep = (struct sweep){ route_from(ref, pool), pool_state_hold(pool->state), ref->loop,
                             .advance.run = on_advance };
    sweep->timer = evtimer_new(ref->loop->base, on_timer, sweep);
    sweep->repaired = repaired_new(ref->loop, &sweep->advance);
    if (sweep->timer && sweep->repaired)
        return sweep;
    sweep_free(sweep);
    return NULL;
}

/* The passes must not take one step in a generation that they were not made for. */
void sweep_follow(struct sweep *sweep, struct generation_ref *ref, const struct pool *pool)
{
    sweep->route = route_from(ref, pool);
    if (sweep->parts && is_outdated(sweep))
        close_passes(sweep);
    loop_defer(sweep->loop, &sweep->advance);
}

void sweep_free(struct sweep *sweep)
{
    close_passes(sweep);
    loop_cancel(sweep->loop, &sweep->advance);
    if (sweep->repaired)
        repaired_close(sweep->repaired);
    if (sweep->timer)
        event_free(sweep->timer);
    pool_state_release(sweep->state);
    free(sweep);
}
