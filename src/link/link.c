/* A link's life in the event loop: when it is made, read, written and timed out. */
#include <errno.h>

#include "fleet/health.h"
#include "link/private.h"

#define GATHER_MAX (64 * KB)

/* Waiting for the batch in flight costs up to one round trip, so it is done only where one is this short. */
static const micros NEAR_ROUND_TRIP = 200;
static const micros NEAR_MEMORY = 5 * SECOND;

/* How often a busy link looks for a timeout, or for its backend having gone down. */
static const micros CHECK_INTERVAL = 100 * MILLISECOND;
static const micros RESOLVE_CHECK_INTERVAL = MILLISECOND;

static void note_progress(struct link *link)
{
    micros now = loop_now(link->loop);
    if (link->batch_sent_at && now - link->batch_sent_at < NEAR_ROUND_TRIP)
        link->near_until = now + NEAR_MEMORY;
    link->batch_sent_at = 0;
    link->last_progress = now;
}

static void take_input(struct link *link)
{
    if (link->state == LINK_GREETING)
        link_read_greeting(link);
    else if (!link_deal_replies(link))
        link_reject_reply(link);
    else if (link_cannot_fence(link))
        link_fail(link, FAILURE_PROTOCOL, "it answers every key with an error");
    if (link->fencing.is_in_doubt || link->slot == SLOT_TRIAL)
        loop_defer(link->loop, &link->flush);
}

static void receive(struct link *link)
{
    struct input *input = &link->stream.input;
    size_t size_before = input_size(input);
    enum stream_status status = stream_read(&link->stream, link->expected);
    if (status != STREAM_OK) {
        link_lose_connection(link, status == STREAM_FAILED ? errno : 0);
        return;
    }
    /*
     * Deferred before the clients are, so that the backend works while they are answered. A part that found
     * no memory has left no output, and needs the flush to fail it.
     */
    if (link->gathered || link->waiting.first || link->stream.output.size)
        loop_defer(link->loop, &link->flush);
    if (input_size(input) > size_before) {
        note_progress(link);
        take_input(link);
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

static void write_output(struct link *link)
{
    struct output *output = &link->stream.output;
    size_t size = output->size;
    if (stream_write(&link->stream) == STREAM_OK) {
        if (link->state == LINK_OPEN)
            count_bytes(&link->counters->bytes_written, size - output->size, &link->fencing.bytes_out);
        link->is_mid_write = output->size > 0;
        return;
    }
    /* A backend that turns a connection away says why before it closes. */
    int cause = errno;
    if (link->state == LINK_GREETING && cause == EPIPE && stream_has_unread(&link->stream))
        receive(link);
    else
        link_lose_connection(link, cause);
}

static void transmit(struct link *link)
{
    link_end_batch(link);
    if (link->in_flight == 0)
        link->last_progress = link->batch_sent_at = clock_now();
    link->in_flight += link->gathered;
    link->gathered = 0;
    write_output(link);
}

static void set_timer(struct link *link)
{
    micros left = link->last_progress + link->backend->timeout - loop_now(link->loop);
    link->timer_is_set = timer_start(
        link->timer, MIN(left, link->state == LINK_RESOLVING ? RESOLVE_CHECK_INTERVAL : CHECK_INTERVAL));
    if (!link->timer_is_set)
        link_fail(link, FAILURE_RESOURCES, strerror(ENOMEM));
}

static void send_batch(struct link *link)
{
    if (link->waiting.first)
        link_admit(link);
    /* An outdated connection takes no more, so that it drains and can be replaced. */
    if (!link->in_flight || link->is_mid_write || !(should_gather(link) || is_outdated(link)))
        transmit(link);
}

static void flush(struct task *task)
{
    struct link *link = CONTAINER_OF(task, struct link, flush);
    bool is_spent =
        link_has_work(link) ? link->in_flight == 0 && is_outdated(link) : link->slot == SLOT_TRIAL;
    if (link->state == LINK_OPEN && is_spent)
        link_restart(link);
    if (!link_has_work(link))
        return;
    if (link->state == LINK_CLOSED) {
        link->last_progress = loop_now(link->loop);
        link_dial(link);
    }
    if (link->state == LINK_OPEN)
        send_batch(link);
    else if (link->state == LINK_GREETING)
        write_output(link);
    if (link_has_work(link) && (!link->timer_is_set || link->state == LINK_RESOLVING))
        set_timer(link);
}

static void on_timer(evutil_socket_t fd, short what, void *argument)
{
    struct link *link = argument;
    link->timer_is_set = false;
    if (link->state == LINK_CLOSED || (link->state == LINK_OPEN && link->in_flight == 0))
        return;
    if (!backend_is_up(link->backend) && is_outdated(link))
        link_fail(link, FAILURE_DOWN, "");
    else if (loop_now(link->loop) - link->last_progress >= link->backend->timeout)
        link_time_out(link);
    else if (link->state == LINK_RESOLVING)
        link_dial(link);
    if (link_has_work(link))
        set_timer(link);
}

static void close_links(struct task *task)
{
    struct backend_lane *lane = CONTAINER_OF(task, struct backend_lane, close_links);
    for (struct link *next, *link = lane->links; link; link = next) {
        next = link->sibling;
        link_fail(link, FAILURE_DOWN, "");
        loop_cancel(link->loop, &link->flush);
        event_free(link->timer);
        free(link);
    }
    backend_lane_closed(lane);
}

OUT_OF_LINE static struct link *link_new(struct loop *loop, struct backend_lane *lane, unsigned slot)
{
    struct link *link = malloc(sizeof *link);
    struct event *timer = link ? evtimer_new(loop->base, on_timer, link) : NULL;
    if (!timer) {
        free(link);
        return NULL;
    }
    *link = (struct link){ .slot = slot,
                           .flush.run = flush,
                           .loop = loop,
                           .backend = lane->backend,
                           .counters = &lane->counters,
                           .timer = timer };
    lane->close_links.run = close_links;
    return link;
}

/* Returns NULL if it has to be made, and memory runs out. */
static inline struct link *find_link(struct loop *loop, struct backend *backend, unsigned slot)
{
    struct backend_lane *lane = &backend->lanes[loop->index];
    struct link **place = &lane->links;
    while (*place && (*place)->slot != slot)
        place = &(*place)->sibling;
    if (!*place)
        *place = link_new(loop, lane, slot);
    return *place;
}

static inline void submit(struct link *link, struct backend *backend, struct part *part, enum part_role role)
{
    if (!link || !command_is_whole(part->command)) {
        link_refuse(backend, part, FAILURE_RESOURCES);
        return;
    }
    part->queued_at = loop_now(link->loop);
    part->role = role;
    part->tries_used = 0;
    counter_add(&link->counters->requests, 1);
    if (link->admits_all && !link->waiting.first)
        link_enqueue(link, part);
    else
        part_list_add(&link->waiting, part);
    loop_defer(link->loop, &link->flush);
}

void link_send(struct loop *loop, struct backend *backend, unsigned slot, struct part *part)
{
    submit(find_link(loop, backend, link_slot(part->command, slot)), backend, part, PART_REQUEST);
}

/* The old connection stays open meanwhile. Closing it would make room for the new one. */
void link_send_probe(struct loop *loop, struct backend *backend, struct part *part)
{
    struct link *link = find_link(loop, backend, 0);
    if (link && link->state == LINK_OPEN && health_connections_fail(backend))
        link = find_link(loop, backend, SLOT_TRIAL);
    submit(link, backend, part, PART_PROBE);
}

void link_abandon(struct loop *loop, struct backend *backend)
{
    for (struct link *link = backend->lanes[loop->index].links; link; link = link->sibling)
        link_fail(link, FAILURE_DOWN, "");
}
