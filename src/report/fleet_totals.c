#include "report/fleet_totals.h"

#include "report/pool_health.h"
#include "report/readings.h"
#include "report/servers.h"
#include "report/stat_lines.h"

struct waiting_request {
    const struct generation *generation;
    const struct pool *pool;
    struct request *request;
    stats_writer *write;
    struct event *timer;
};

static bool must_wait(const struct generation *generation, const struct pool *pool)
{
    struct target_pools targets;
    target_pools_find(generation, pool, &targets);
    readings_want(pool);
    bool is_awaited = readings_are_awaited(pool);
    for (size_t i = 0; i < targets.count; i++) {
        readings_want(targets.at[i]);
        is_awaited = is_awaited || readings_are_awaited(targets.at[i]);
    }
    return is_awaited;
}

static void on_timer(evutil_socket_t fd, short what, void *argument)
{
    struct waiting_request *waiting = argument;
    if (must_wait(waiting->generation, waiting->pool) && timer_start(waiting->timer, READINGS_CHECK_INTERVAL))
        return;
    waiting->write(waiting->generation, waiting->pool, waiting->request);
    event_free(waiting->timer);
    free(waiting);
}

/* Without the memory to wait, it answers with the readings that there are. */
void fleet_totals_await(struct generation_ref *ref, const struct pool *pool, struct request *request,
                        stats_writer *write)
{
    struct waiting_request *waiting = must_wait(ref->generation, pool) ? malloc(sizeof *waiting) : NULL;
    struct event *timer = waiting ? evtimer_new(ref->loop->base, on_timer, waiting) : NULL;
    if (timer && timer_start(timer, READINGS_CHECK_INTERVAL)) {
        *waiting = (struct waiting_request){ ref->generation, pool, request, write, timer };
        return;
    }
    if (timer)
        event_free(timer);
    free(waiting);
    write(ref->generation, pool, request);
}

struct totals {
    struct server_stats sums;
    size_t fresh;
    micros age; /* of the oldest fresh reading */
};

/* What a server has counted stays true when its reading is stale. What it holds may not. */
static void add_reading(struct totals *totals, struct backend *backend)
{
    struct server_stats stats;
    micros age;
    enum reading_state state = reading_get(backend, &stats, &age);
    if (state == READING_NONE)
        return;
    if (state == READING_FRESH) {
        totals->fresh++;
        totals->age = MAX(totals->age, age);
    }
    for (size_t i = 0; i < SERVER_STAT_COUNT; i++) {
        enum stat_kind kind = SERVER_STATS[i].kind;
        if (stats.values[i].is_known && (state == READING_FRESH || kind == STAT_COUNTER))
            stat_combine(&totals->sums.values[i], kind, stats.values[i].number);
    }
}

void fleet_totals_add(struct text *text, const struct generation *generation, const struct pool *pool)
{
    struct counter_carry *carry = &pool->state->fleet_carry;
    struct totals totals = { 0 };
    struct servers servers;
    if (servers_find(generation, pool, &servers)) {
        pthread_mutex_lock(&carry->lock);
        for (size_t i = 0; i < servers.count; i++)
            add_reading(&totals, servers.at[i]);
        counter_carry_apply(carry, generation->serial, &totals.sums);
        pthread_mutex_unlock(&carry->lock);
    } else {
        text->failed = true;
    }
    free(servers.at);

    stat_add_number(text, NULL, "fleet_servers", servers.count);
    stat_add_number(text, NULL, "fleet_servers_read", totals.fresh);
    if (!totals.fresh)
        return;
    stat_add_number(text, NULL, "fleet_age_ms", (uint64_t)(totals.age / MILLISECOND));
    for (size_t i = 0; i < SERVER_STAT_COUNT; i++) {
        if (totals.sums.values[i].is_known && !SERVER_STATS[i].is_fleet_only)
            stat_add_number(text, NULL, SERVER_STATS[i].name, totals.sums.values[i].number);
    }
}
