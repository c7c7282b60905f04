#include "route/dump.h"

#include <stdarg.h>
#include <stdio.h>

#include "protocol/failure.h"
#include "protocol/metadump.h"
#include "route/dump_filter.h"

/* It takes no more keys while it has this much unsent, or this many keys being checked. */
#define OUTPUT_MAX (64 * KB)
enum { CHECKS_MAX = 256 };

static const micros RETRY_INTERVAL = 100 * MILLISECOND;
static const micros BUSY_TIME = 5 * SECOND;

struct dump {
    struct loop *loop;
    struct output *output;
    struct task *on_news;
    struct client_address_text client; /* for the log */
    enum dump_status status;
    struct dump_plan plan;
    struct dump_filter filter;

    size_t position; /* the source that is being listed */
    struct listing *listing;
    struct task listing_news; /* its own, since closing a listing takes the task back */
    struct event *retry_timer;
    micros busy_since; /* 0 unless that source has been busy */
};

static void on_listing_news(struct task *task)
{
    struct dump *dump = CONTAINER_OF(task, struct dump, listing_news);
    loop_defer(dump->loop, dump->on_news);
}

static void on_retry_due(evutil_socket_t fd, short what, void *argument)
{
    struct dump *dump = argument;
    loop_defer(dump->loop, dump->on_news);
}

struct dump *dump_open(struct loop *loop, const struct client_address *client, uint64_t classes,
                       struct output *output, struct task *on_news)
{
    struct dump *dump = malloc(sizeof *dump);
    if (!dump)
        return NULL;
    *dump = (struct dump){ loop,
                           output,
                           on_news,
                           client_address_spell(client),
                           .filter = { classes, output, loop, .on_checked = on_news },
                           .listing_news.run = on_listing_news,
                           .retry_timer = evtimer_new(loop->base, on_retry_due, dump) };
    if (dump->retry_timer)
        return dump;
    free(dump);
    return NULL;
}

static void end_with(struct dump *dump, enum dump_status status, const char *line)
{
    output_add(dump->output, slice_of(line));
    dump->status = status;
}

/* memcached-tool shows no errors, so the log has them too. */
PRINTF_LIKE(2) static void fail(struct dump *dump, const char *format, ...)
{
    char reason[768], escaped[sizeof reason];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(reason, sizeof reason, format, arguments);
    va_end(arguments);
    escape(slice_of(reason), ESCAPE_RECEIVED, escaped, sizeof escaped);
    log_limited(LOG_WARN, "client %s: its dump failed: %s", dump->client.text, reason);
    output_add(dump->output, SLICE("SERVER_ERROR "));
    output_add(dump->output, slice_of(escaped));
    end_with(dump, DUMP_FAILED, "\r\n");
}

static void fail_no_memory(struct dump *dump)
{
    end_with(dump, DUMP_FAILED, FAILURES[FAILURE_RESOURCES].reply);
}

static void refuse(struct dump *dump)
{
    if (dump->plan.sources) {
        fail(dump, "a reload has forbidden the dump");
        return;
    }
    log_limited(LOG_WARN,
                "pool %s: closed client %s, which asked for its keys, which needs `allow_dump: true`",
                dump->plan.pools[dump->plan.pool_count - 1]->config->name, dump->client.text);
    end_with(dump, DUMP_FAILED, METADUMP_NOT_ALLOWED "\r\n");
}

/* A pool that has no members yet may have any keys, so END would be untrue. */
static void check_members(struct dump *dump)
{
    for (size_t i = 0; i < dump->plan.pool_count && dump->status == DUMP_GOES_ON; i++) {
        const struct pool *pool = dump->plan.pools[i];
        if (pool->layout->count == 0)
            fail(dump, "pool %s has not found its backends yet", pool->config->name);
    }
}

static void update_plan(struct dump *dump, const struct generation_ref *ref, const struct pool *pool)
{
    enum dump_plan_status status =
        pool ? dump_plan_update(&dump->plan, ref->generation, pool) : PLAN_OUTDATED;
    if (status == PLAN_FORBIDDEN)
        refuse(dump);
    else if (status == PLAN_OUTDATED)
        fail(dump, "a resize or a reload has changed the keys' owners");
    else if (status == PLAN_NO_MEMORY)
        fail_no_memory(dump);
    else if (ref->list->is_stopping)
        fail(dump, "proxy is stopping");
    else if (!dump->filter.classes)
        end_with(dump, DUMP_ENDED, "BADCLASS invalid class id\r\n");
    else
        check_members(dump);
}

static void go_to_next_source(struct dump *dump)
{
    dump->position++;
    dump->busy_since = 0;
}

static bool may_retry(struct dump *dump)
{
    if (!dump->busy_since)
        dump->busy_since = loop_now(dump->loop);
    return loop_now(dump->loop) - dump->busy_since < BUSY_TIME;
}

/* Only where a get would miss too. A previous owner that fails never fails a get. */
static bool may_skip(const struct dump *dump, const struct dump_source *source)
{
    return !listing_was_read_too_slowly(dump->listing) &&
           (!source->is_member || dump->plan.pools[source->pool]->config->on_read_error == READ_ERROR_MISS);
}

static void end_listing(struct dump *dump, struct dump_source *source, enum listing_status status)
{
    const char *address = source->backend->address.text, *reason = listing_reason(dump->listing);
    if (status == LISTING_ENDED) {
        source->is_listed = true;
        go_to_next_source(dump);
    } else if (status == LISTING_BUSY && may_retry(dump)) {
        if (!timer_start(dump->retry_timer, RETRY_INTERVAL))
            fail_no_memory(dump);
    } else if (status == LISTING_FAILED && may_skip(dump, source)) {
        log_limited(LOG_WARN, "client %s: its dump lacks keys of backend %s: %s", dump->client.text, address,
                    reason);
        go_to_next_source(dump);
    } else {
        fail(dump, "cannot list backend %s: %s", address, reason);
    }
    listing_close(dump->listing);
    dump->listing = NULL;
}

/* Returns false if it must wait. */
static bool open_listing(struct dump *dump)
{
    if (dump->position == dump->plan.source_count) {
        if (dump->filter.check_count == 0)
            end_with(dump, DUMP_ENDED, "END\r\n");
        return false;
    }
    if (evtimer_pending(dump->retry_timer, NULL))
        return false;
    const struct dump_source *source = &dump->plan.sources[dump->position];
    if (!dump_plan_needs(&dump->plan, source)) {
        go_to_next_source(dump);
        return true;
    }
    dump->listing = listing_open(dump->loop, source->backend, &dump->listing_news);
    if (!dump->listing)
        fail_no_memory(dump);
    return true;
}

/* Returns false if it must wait. */
static bool take_key(struct dump *dump, struct generation_ref *ref)
{
    struct dump_source *source = &dump->plan.sources[dump->position];
    struct listed_key key;
    enum listing_status status = listing_next(dump->listing, &key);
    if (status == LISTING_WAITS)
        return false;
    if (status != LISTING_KEY)
        end_listing(dump, source, status);
    else if (!dump_filter_take(&dump->filter, ref, &dump->plan, source, &key))
        fail_no_memory(dump);
    return true;
}

static bool has_room(const struct dump *dump)
{
    return dump->output->size < OUTPUT_MAX && !dump->output->failed && dump->filter.check_count < CHECKS_MAX;
}

enum dump_status dump_advance(struct dump *dump, struct generation_ref *ref, const struct pool *pool)
{
    size_t size_before = dump->output->size;
    update_plan(dump, ref, pool);
    while (dump->status == DUMP_GOES_ON && has_room(dump) &&
           (dump->listing ? take_key(dump, ref) : open_listing(dump)))
        continue;
    if (dump->output->size > size_before)
        loop_defer(dump->loop, dump->on_news);
    return dump->status;
}

size_t dump_bytes_held(const struct dump *dump)
{
    return dump->listing ? listing_bytes_held(dump->listing) : 0;
}

void dump_close(struct dump *dump)
{
    if (!dump)
        return;
    listing_close(dump->listing);
    dump_filter_abandon(&dump->filter);
    dump_plan_destroy(&dump->plan);
    event_free(dump->retry_timer);
    free(dump);
}
