#include "monitor/stats_poll.h"

#include "link/link.h"
#include "protocol/words.h"

/* One reading can fail, and the next still comes before READING_AGE_MAX. */
static const micros INTERVAL = 4 * SECOND;

/* Between the first readings of two backends. Thousands at once would keep new clients waiting. */
static const micros SPACING = 50;

static void end_try(struct stats_poll *poll, const struct server_stats *stats, micros read_at)
{
    stats_cache_store(&poll->backend->stats_cache, stats, read_at);
    poll->is_running = timer_start(poll->timer, MAX(poll->sent_at + INTERVAL - clock_now(), 0));
}

/* If the backend is another chashd, its figures had an age already. */
static void on_stats(struct subrequest *subrequest, const struct outcome *outcome)
{
    struct stats_poll *poll = CONTAINER_OF(subrequest, struct stats_poll, subrequest);
    struct slice lines = outcome->reply.kind == REPLY_STATS ? outcome->reply.bytes.slice : SLICE("");
    struct server_stats stats = { 0 };
    server_stats_add_lines(&stats, lines);
    uint64_t age_ms = stats_find_number(lines, SLICE("STAT fleet_age_ms "));
    micros age = (micros)MIN(age_ms, (uint64_t)(READING_AGE_MAX / MILLISECOND)) * MILLISECOND;
    end_try(poll, server_stats_describe_cache(&stats) ? &stats : NULL, poll->sent_at - age);
}

/* A backend that DNS does not list is given up if its connection ends, which a reading must not risk. */
static bool can_be_read(struct backend *backend)
{
    return backend_tells_stats(backend) && backend->presence == PRESENCE_LISTED;
}

static void on_timer(evutil_socket_t fd, short what, void *argument)
{
    struct stats_poll *poll = argument;
    poll->sent_at = clock_now();
    if (!stats_cache_keep_polling(&poll->backend->stats_cache, poll->sent_at)) {
        poll->is_running = false;
    } else if (can_be_read(poll->backend)) {
        compose_stats(&poll->subrequest.command, SLICE(""));
        link_send_reading(poll->loop, poll->backend, 0, subrequest_prepare(&poll->subrequest, on_stats));
    } else {
        end_try(poll, NULL, 0);
    }
}

void stats_poll_advance(struct stats_poll *poll)
{
    static micros last_start;
    if (poll->is_running)
        return;
    micros now = clock_now();
    if (!stats_cache_keep_polling(&poll->backend->stats_cache, now))
        return;
    if (!poll->timer)
        poll->timer = evtimer_new(poll->loop->base, on_timer, poll);
    last_start = MAX(last_start + SPACING, now);
    poll->is_running = poll->timer && timer_start(poll->timer, last_start - now);
}

void stats_poll_destroy(struct stats_poll *poll)
{
    if (poll->timer)
        event_free(poll->timer);
}
