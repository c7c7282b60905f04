#include "link/private.h"

#include <errno.h>
#include <stdio.h>

#include "fleet/health.h"

/* A merged line this long still fits memcached's read buffer. */
#define GET_LINE_MAX (8 * KB)
#define GATHER_MAX (64 * KB)

/* Waiting for the batch in flight costs up to one round trip, so it is done only where one is this short. */
static const micros NEAR_ROUND_TRIP = 200;
static const micros NEAR_MEMORY = 5 * SECOND;

/* How often a busy link looks for a timeout, or for its backend having gone down. */
static const micros CHECK_INTERVAL = 100 * MILLISECOND;
static const micros RESOLVE_CHECK_INTERVAL = MILLISECOND;

static void close_line(struct link *link)
{
    if (!link->line_size)
        return;
    output_add(&link->stream.output, SLICE("\r\n"));
    link->last->ends_line = true;
    link->line_size = 0;
}

OUT_OF_LINE static void open_line(struct link *link, const struct command *command)
{
    struct output *output = &link->stream.output;
    size_t size_before = output->size;
    output_add(output, VERB_NAMES[command->verb]);
    if (command->writes) {
        char expiry[sizeof " -2147483648"];
        output_add(output,
                   (struct slice){ expiry, (size_t)snprintf(expiry, sizeof expiry, " %d", command->expiry) });
    }
    link->line_size = output->size - size_before;
}

static bool fits_open_line(const struct link *link, const struct command *command)
{
    size_t most = command->writes ? BACKEND_LINE_MAX - KEY_MAX - sizeof " \r\n" : GET_LINE_MAX;
    return link->line_size && link->line_size < most && link->last->command->verb == command->verb &&
           link->last->command->expiry == command->expiry;
}

/*
 * If memcached 1.6.38 has no room for an ms, it gives that command's E token to the connection's next classic
 * store, which may be another client's. This cas takes the token instead. It never matches, and has no reply.
 */
static void use_up_token(struct output *output)
{
    output_add(output, SLICE("cas " PROBE_KEY " 0 0 0 18446744073709551615 noreply\r\n\r\n"));
}

static inline void enqueue(struct link *link, struct part *part)
{
    const struct command *command = part->command;
    if (!verb_is_retrieval(command->verb)) {
        close_line(link);
        output_add_bytes(&link->stream.output, command->message);
        if (command->verb == VERB_MS && command_has_flag(command, 'E'))
            use_up_token(&link->stream.output);
    } else {
        if (!fits_open_line(link, command)) {
            close_line(link);
            open_line(link, command);
        }
        output_add(&link->stream.output, SLICE(" "));
        output_add(&link->stream.output, command->key);
        link->line_size += 1 + command->key.size;
    }
    part->next = NULL;
    part->ends_line = false;
    *(link->first ? &link->last->next : &link->first) = part;
    link->last = part;
    link->gathered++;
}

/* Resets the connection, so that the kernel does not go on sending old writes, and returns the parts. */
static struct part *disconnect(struct link *link)
{
    struct part *parts = link->first;
    if (link->state == LINK_OPEN)
        counter_add(&link->counters->connections_closed, 1);
    (link->in_flight ? stream_abort : stream_close)(&link->stream);
    output_clear(&link->stream.output);
    link->state = LINK_CLOSED;
    link->first = link->last = NULL;
    link->in_flight = link->gathered = link->line_size = link->expected = link->attempt = 0;
    link->has_served = link->is_mid_write = false;
    return parts;
}

/* Sends the same parts over a new connection. */
static void start_over(struct link *link)
{
    for (struct part *next, *part = disconnect(link); part; part = next) {
        next = part->next;
        enqueue(link, part);
    }
    loop_defer(link->loop, &link->flush);
}

OUT_OF_LINE void link_journal(struct backend *backend, const struct command *command)
{
    if (command->verb == VERB_FLUSH_ALL)
        journal_add_flush(backend, command->expiry);
    else if (command->writes)
        journal_add(backend, command->key);
}

OUT_OF_LINE void link_refuse(struct backend *backend, struct part *part, enum failure failure)
{
    link_journal(backend, part->command);
    part_fail(part, failure);
}

void link_fail(struct link *link, enum failure failure, const char *reason)
{
    struct part *part = disconnect(link);
    if (failure == FAILURE_RESOURCES)
        log_limited(LOG_WARN, "a connection to %s failed: %s", link->backend->address.text, reason);
    else if (failure != FAILURE_DOWN)
        health_note_failure(link->backend, reason);
    if (failure != FAILURE_DOWN)
        counter_add(&link->counters->connection_failures[failure], 1);

    for (struct part *next; part; part = next) {
        next = part->next;
        counter_add(&link->counters->errors, 1);
        link_refuse(link->backend, part, failure);
    }
}

static bool has_write_in_flight(const struct link *link)
{
    const struct part *part = link->first;
    for (size_t i = 0; i < link->in_flight; i++, part = part->next) {
        if (part->command->writes || part->command->verb == VERB_FLUSH_ALL)
            return true;
    }
    return false;
}

/*
 * memcached closes idle connections, and may do so just as a request is on its way. So a connection that has
 * worked gets one more try, unless a write may have been applied. `cause` is an errno, or 0 for a plain
 * close.
 */
static void lose_connection(struct link *link, int cause)
{
    if (!link->first)
        disconnect(link);
    else if (cause == ENOMEM)
        link_fail(link, FAILURE_RESOURCES, strerror(cause));
    else if (link->has_served && !has_write_in_flight(link))
        start_over(link);
    else
        link_fail(link, cause == EPROTO ? FAILURE_TLS : FAILURE_CLOSED,
                  cause ? stream_failure(cause) : "connection closed");
}

static void note_progress(struct link *link, size_t bytes)
{
    micros now = loop_now(link->loop);
    if (link->batch_sent_at && now - link->batch_sent_at < NEAR_ROUND_TRIP)
        link->near_until = now + NEAR_MEMORY;
    link->batch_sent_at = 0;
    link->last_progress = now;
    counter_add(&link->counters->bytes_read, bytes);
}

static void receive(struct link *link)
{
    struct input *input = &link->stream.input;
    size_t size_before = input_size(input);
    enum stream_status status = stream_read(&link->stream, link->expected);
    if (status != STREAM_OK) {
        lose_connection(link, status == STREAM_FAILED ? errno : 0);
        return;
    }
    /*
     * Deferred before the clients are, so that the backend works while they are answered. A part that found
     * no memory has left no output, and needs the flush to fail it.
     */
    if (link->gathered || link->stream.output.size)
        loop_defer(link->loop, &link->flush);
    if (input_size(input) > size_before) {
        note_progress(link, input_size(input) - size_before);
        if (!link_deal_replies(link)) {
            link_fail(link, FAILURE_PROTOCOL, link_explain_misfit(link));
            return;
        }
    }
    input_settle(input);
}

void link_on_event(evutil_socket_t fd, short what, void *argument)
{
    struct link *link = argument;
    if (what & EV_READ) {
        receive(link);
        return;
    }
    stream_unblock(&link->stream);
    if (link->state == LINK_CONNECTING)
        link_finish_dialling(link);
    else
        link->last_progress = loop_now(link->loop); /* it is taking a large value */
    loop_defer(link->loop, &link->flush);
}

static bool is_outdated(const struct link *link)
{
    return link->epoch != backend_epoch(link->backend);
}

static bool should_gather(struct link *link)
{
    return loop_now(link->loop) < link->near_until && !link->has_large_values &&
           link->stream.output.size < GATHER_MAX;
}

static void transmit(struct link *link)
{
    close_line(link);
    bool was_idle = link->in_flight == 0;
    link->in_flight += link->gathered;
    link->gathered = 0;

    struct output *output = &link->stream.output;
    size_t size = output->size;
    if (was_idle)
        link->last_progress = link->batch_sent_at = clock_now();
    if (stream_write(&link->stream) != STREAM_OK) {
        lose_connection(link, errno);
        return;
    }
    counter_add(&link->counters->bytes_written, size - output->size);
    link->is_mid_write = output->size > 0;
}

static void set_timer(struct link *link)
{
    micros left = link->last_progress + link->backend->timeout - loop_now(link->loop);
    link->timer_is_set = timer_start(
        link->timer, MIN(left, link->state == LINK_RESOLVING ? RESOLVE_CHECK_INTERVAL : CHECK_INTERVAL));
    if (!link->timer_is_set)
        link_fail(link, FAILURE_RESOURCES, strerror(ENOMEM));
}

static void flush(struct task *task)
{
    struct link *link = CONTAINER_OF(task, struct link, flush);
    if (!link->first)
        return;
    if (link->state == LINK_OPEN && link->in_flight == 0 && is_outdated(link))
        start_over(link);
    if (link->state == LINK_CLOSED) {
        link->last_progress = loop_now(link->loop);
        link_dial(link);
    }
    /* An outdated connection takes no more, so that it drains and can be replaced. */
    bool must_wait = link->in_flight && !link->is_mid_write && (should_gather(link) || is_outdated(link));
    if (link->state == LINK_OPEN && !must_wait)
        transmit(link);
    if (link->first && (!link->timer_is_set || link->state == LINK_RESOLVING))
        set_timer(link);
}

static void on_timer(evutil_socket_t fd, short what, void *argument)
{
    struct link *link = argument;
    link->timer_is_set = false;
    bool is_waiting = link->in_flight || link->state == LINK_CONNECTING || link->state == LINK_RESOLVING;
    if (!is_waiting)
        return;
    if (!backend_is_up(link->backend) && is_outdated(link))
        link_fail(link, FAILURE_DOWN, "");
    else if (loop_now(link->loop) - link->last_progress >= link->backend->timeout)
        link_time_out(link);
    else if (link->state == LINK_RESOLVING)
        link_dial(link);
    if (link->first)
        set_timer(link);
}

static void close_links(struct task *task)
{
    struct backend_lane *lane = CONTAINER_OF(task, struct backend_lane, close_links);
    for (struct link *next, *link = lane->links; link; link = next) {
        next = link->sibling;
        disconnect(link);
        loop_cancel(link->loop, &link->flush);
        event_free(link->timer);
        free(link);
    }
    backend_lane_closed(lane);
}

OUT_OF_LINE static struct link *link_new(struct loop *loop, struct backend_lane *lane)
{
    struct link *link = malloc(sizeof *link);
    struct event *timer = link ? evtimer_new(loop->base, on_timer, link) : NULL;
    if (!timer) {
        free(link);
        return NULL;
    }
    *link = (struct link){ .flush.run = flush,
                           .loop = loop,
                           .backend = lane->backend,
                           .counters = &lane->counters,
                           .timer = timer };
    lane->close_links.run = close_links;
    return link;
}

static struct link *find_link(struct loop *loop, struct backend_lane *lane, unsigned slot)
{
    for (struct link **place = &lane->links;; place = &(*place)->sibling) {
        if (!*place)
            *place = link_new(loop, lane);
        if (!*place || slot-- == 0)
            return *place;
    }
}

void link_send(struct loop *loop, struct backend *backend, unsigned slot, struct part *part)
{
    struct link *link = find_link(loop, &backend->lanes[loop->index], slot);
    if (!link || !command_is_whole(part->command)) {
        link_refuse(backend, part, FAILURE_RESOURCES);
        return;
    }
    part->queued_at = loop_now(loop);
    counter_add(&link->counters->requests, 1);
    enqueue(link, part);
    loop_defer(loop, &link->flush);
}

void link_abandon(struct loop *loop, struct backend *backend)
{
    for (struct link *link = backend->lanes[loop->index].links; link; link = link->sibling)
        link_fail(link, FAILURE_DOWN, "");
}
