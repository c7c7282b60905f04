#include "monitor/discovery/discovery.h"

#include "backend/resolver.h"
#include "monitor/discovery/discovery_log.h"
#include "monitor/discovery/planner.h"

/* For a pool that has no members, so that it does not miss for a whole interval after DNS is back. */
static const micros STARTING_INTERVAL = SECOND;

/* For how long new clients wait for the first answer, and then for the boards and the build. */
static const micros FIRST_ANSWER_WAIT = SECOND;
static const micros FIRST_MEMBERS_WAIT = 3 * SECOND;

struct discovery {
    struct loop *loop;
    struct task *on_change;
    struct pool_state *state; /* held */
    struct config *config;    /* held; the planner's settings are in it */
    struct planner planner;
    struct event *timer;
    bool is_closed;

    /* Of the current generation. */
    uint64_t version;
    bool is_resizing;

    enum boards boards;
    uint64_t followed_version; /* the first that had the schedule last taken from a notice */
    struct discovery_log log;

    /* The lookup under way. The resolver's thread has these until it posts `on_result`. */
    struct resolver_job job;
    struct task on_result;
    struct config *asking; /* held; NULL between lookups */
    const struct pool_config *asking_for;
    struct lookup lookup;
};

static struct discovery_state *shared(const struct discovery *discovery)
{
    return &discovery->state->discovery;
}

static void discovery_free(struct discovery *discovery)
{
    planner_destroy(&discovery->planner);
    config_release(discovery->config);
    pool_state_release(discovery->state);
    free(discovery);
}

static void report_if_changed(struct discovery *discovery)
{
    shared(discovery)->is_pending = discovery->planner.membership.version != discovery->version;
    if (shared(discovery)->is_pending)
        loop_defer(discovery->loop, discovery->on_change);
}

static void schedule_lookup(struct discovery *discovery, micros delay)
{
    if (!timer_start(discovery->timer, delay))
        event_active(discovery->timer, EV_TIMEOUT, 0);
}

static void look_up(struct resolver_job *job)
{
    struct discovery *discovery = CONTAINER_OF(job, struct discovery, job);
    lookup_members(discovery->asking, discovery->asking_for, &discovery->lookup);
    loop_post(discovery->loop, &discovery->on_result);
}

static void on_timer(evutil_socket_t fd, short what, void *argument)
{
    struct discovery *discovery = argument;
    if (discovery->asking)
        return;
    discovery->asking = config_hold(discovery->config);
    discovery->asking_for = discovery->planner.settings;
    if (resolver_run_first(&discovery->job))
        return;
    discovery->lookup = (struct lookup){ .outcome = LOOKUP_FAILED };
    error_format(&discovery->lookup.message, "cannot start a thread for the lookup");
    loop_post(discovery->loop, &discovery->on_result);
}

static void update_report(struct discovery *discovery, const struct lookup *lookup)
{
    struct discovery_state *state = shared(discovery);
    struct discovery_report *report = &state->report;
    bool is_usable = lookup->outcome == LOOKUP_LISTED;
    pthread_mutex_lock(&state->lock);
    report->lookups++;
    report->failures += !is_usable;
    report->outcome = lookup->outcome;
    report->answered_at = is_usable ? clock_wall() / SECOND : report->answered_at;
    snprintf(report->problem, sizeof report->problem, "%.*s", (int)sizeof report->problem - 1,
             is_usable ? "" : lookup->message.message);
    pthread_mutex_unlock(&state->lock);
}

static void start_if_ready(struct discovery *discovery)
{
    struct planner *planner = &discovery->planner;
    bool awaits_boards = planner->settings->coordinate && discovery->boards != BOARDS_READ;
    if (planner->membership.listed && !planner->membership.schedule.to && !awaits_boards)
        planner_start(planner, clock_wall());
}

/*
 * A proxy that cannot read the boards does not know from where the others would resize. And the pool goes
 * through its phases one at a time, so it can be a moment behind the clock.
 */
static bool may_decide(const struct discovery *discovery)
{
    return !discovery->is_resizing &&
           (!discovery->planner.settings->coordinate || discovery->boards == BOARDS_READ);
}

static void take_result(struct discovery *discovery, const struct lookup *lookup)
{
    struct planner *planner = &discovery->planner;
    update_report(discovery, lookup);
    discovery_log_lookup(&discovery->log, planner->settings, &planner->membership, lookup);
    planner_expire(planner, clock_wall());
    if (lookup->outcome == LOOKUP_LISTED) {
        if (!planner->membership.listed && shared(discovery)->awaited_until)
            shared(discovery)->awaited_until = clock_now() + FIRST_MEMBERS_WAIT;
        planner_take_answer(planner, lookup->members, clock_wall());
        start_if_ready(discovery);
        if (may_decide(discovery))
            planner_decide(planner, clock_wall());
    } else if (!planner->membership.listed) {
        shared(discovery)->awaited_until = 0;
    }
    report_if_changed(discovery);
}

/* An answer from before a reload was checked against the old settings, so the name is looked up again. */
static void on_result(struct task *task)
{
    struct discovery *discovery = CONTAINER_OF(task, struct discovery, on_result);
    bool is_current = discovery->asking == discovery->config;
    if (is_current && !discovery->is_closed)
        take_result(discovery, &discovery->lookup);
    member_set_release(discovery->lookup.outcome == LOOKUP_LISTED ? discovery->lookup.members : NULL);
    config_release(discovery->asking);
    discovery->asking = NULL;
    if (discovery->is_closed) {
        discovery_free(discovery);
        return;
    }
    micros interval = is_current ? discovery->planner.settings->discover->interval : 0;
    schedule_lookup(discovery,
                    discovery->planner.membership.listed ? interval : MIN(interval, STARTING_INTERVAL));
}

struct discovery *discovery_new(struct loop *loop, struct task *on_change, struct pool_state *state)
{
    struct discovery *discovery = malloc(sizeof *discovery);
    struct event *timer = discovery ? evtimer_new(loop->base, on_timer, discovery) : NULL;
    if (!timer) {
        free(discovery);
        return NULL;
    }
    *discovery = (struct discovery){ loop,           on_change,          pool_state_hold(state),
                                     .timer = timer, .job.run = look_up, .on_result.run = on_result };
    planner_init(&discovery->planner, NULL);
    state->discovery.discovery = discovery;
    pthread_mutex_lock(&state->discovery.lock);
    state->discovery.report = (struct discovery_report){ state->discovery.report.lookups,
                                                         state->discovery.report.failures, .answered_at = 0 };
    pthread_mutex_unlock(&state->discovery.lock);
    return discovery;
}

static void note_start(struct discovery *discovery, const struct pool *pool)
{
    micros *until = &shared(discovery)->awaited_until;
    if (pool->layout->count)
        *until = 0;
    else if (!discovery->config)
        *until = clock_now() + FIRST_ANSWER_WAIT;
}

void discovery_follow(struct discovery *discovery, struct config *config, const struct pool *pool)
{
    note_start(discovery, pool);
    bool is_first = !discovery->config;
    if (config != discovery->config) {
        config_release(discovery->config);
        discovery->config = config_hold(config);
        discovery->planner.settings = pool->config;
        schedule_lookup(discovery, 0);
    }
    if (is_first && pool->membership.schedule.to)
        planner_resume(&discovery->planner, &pool->membership, clock_wall());
    discovery->version = pool->membership.version;
    discovery->is_resizing = pool->resize.phase == RESIZE_MOVING || pool->resize.phase == RESIZE_CLOSING;
    report_if_changed(discovery);
}

bool discovery_is_for(const struct discovery *discovery, const struct pool *pool)
{
    return discover_is_same_source(discovery->planner.settings->discover, pool->config->discover);
}

const struct membership *discovery_membership(const struct discovery *discovery)
{
    return &discovery->planner.membership;
}

void discovery_close(struct discovery *discovery)
{
    struct discovery_state *state = shared(discovery);
    state->discovery = NULL;
    state->awaited_until = 0;
    state->is_pending = false;
    event_free(discovery->timer);
    discovery->is_closed = true;
    if (!discovery->asking)
        discovery_free(discovery);
}

void discovery_note_boards(struct discovery *discovery, enum boards boards, uint64_t version)
{
    if (version != discovery->version)
        return;
    discovery->boards = boards;
    if (boards == BOARDS_UNREACHABLE)
        shared(discovery)->awaited_until = 0;
    if (!discovery->planner.membership.schedule.to) {
        start_if_ready(discovery);
        report_if_changed(discovery);
    }
}

void discovery_follow_schedule(struct discovery *discovery, const struct schedule *schedule)
{
    struct planner *planner = &discovery->planner;
    uint64_t version = planner->membership.version;
    if (!planner->membership.listed)
        return;
    planner_follow(planner, schedule, clock_wall());
    if (planner->membership.version == version)
        return;
    discovery->followed_version = planner->membership.version;
    /* The other proxy has probably had a newer answer. */
    if (!member_set_equals(schedule->to, planner->membership.listed))
        schedule_lookup(discovery, 0);
    report_if_changed(discovery);
}

bool discovery_is_catching_up(const struct discovery *discovery)
{
    return discovery->followed_version > discovery->version;
}
