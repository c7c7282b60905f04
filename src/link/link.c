/* A link's life in the event loop: when it is made, read, written and timed out. */
#include <errno.h>

#include "backend/health.h"
#include "link/private.h"

/* How often a busy link looks for a timeout, or for its backend having gone down. */
static const micros CHECK_INTERVAL = 100 * MILLISECOND;
static const micros RESOLVE_CHECK_INTERVAL = MILLISECOND;

static bool closes_when_idle(const struct link *link)
{
    return link->index == LINK_INDEX_TRIAL || link->index == LINK_INDEX_READING;
}

static void take_input(struct link *link)
{
    if (link->state == LINK_GREETING)
        link_read_greeting(link);
    else if (!link_match_replies(link))
        link_reject_reply(link);
    else if (link_cannot_fence(link))
        link_fail(link, FAILURE_PROTOCOL, "it answers every key with an error");
    if (link->fencing.is_ambiguous || closes_when_idle(link))
        loop_defer(link->loop, &link->write_task);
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
     * Deferred before the clients are, so that the backend works while they are answered. A request that
     * found no memory has left no output, and needs the write task to fail it.
     */
    if (link->gathered || link->waiting.first || link->stream.output.size)
        loop_defer(link->loop, &link->write_task);
    if (input_size(input) > size_before) {
        link->last_progress = loop_now(link->loop);
        link_note_first_reply(link, link->last_progress);
        take_input(link);
    }
    input_shrink(input);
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
    loop_defer(link->loop, &link->write_task);
}

static bool is_outdated(const struct link *link)
{
    return link->epoch != backend_epoch(link->backend);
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
    ASSERT(!link->line_size && !link->fencing.is_due); /* each reply that is held will be verified */
    if (link->in_flight == 0)
        link->last_progress = link->gathering.batch_sent_at = clock_now();
    link->in_flight += link->gathered;
    link->gathered = 0;
    loop_forbid_pause(link->loop);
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
    if (!link->in_flight || link->is_mid_write || !(link_should_gather(link) || is_outdated(link)))
        transmit(link);
    else
        link_ask_for_pause(link);
}

static void on_write_task(struct task *task)
{
    struct link *link = CONTAINER_OF(task, struct link, write_task);
    bool must_close =
        link_has_work(link) ? link->in_flight == 0 && is_outdated(link) : closes_when_idle(link);
    if (link->state == LINK_OPEN && must_close)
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
    struct backend_local *local = CONTAINER_OF(task, struct backend_local, close_links);
    for (struct link *next, *link = local->links; link; link = next) {
        next = link->sibling;
        link_fail(link, FAILURE_DOWN, "");
        loop_cancel(link->loop, &link->write_task);
        event_free(link->timer);
        free(link);
    }
    backend_local_closed(local);
}

OUT_OF_LINE static struct link *link_new(struct loop *loop, struct backend_local *local, unsigned index)
{
    struct link *link = malloc(sizeof *link);
    struct event *timer = link ? evtimer_new(loop->base, on_timer, link) : NULL;
    if (!timer) {
        free(link);
        return NULL;
    }
    *link = (struct link){ .index = index,
                           .write_task.run = on_write_task,
                           .loop = loop,
                           .backend = local->backend,
                           .counters = &local->counters,
                           .timer = timer };
    local->close_links.run = close_links;
    return link;
}

/* Returns NULL if it has to be made, and memory runs out. */
static inline struct link *find_link(struct loop *loop, struct backend *backend, unsigned index)
{
    struct backend_local *local = &backend->locals[loop->index];
    struct link **place = &local->links;
    while (*place && (*place)->index != index)
        place = &(*place)->sibling;
    if (!*place)
        *place = link_new(loop, local, index);
    return *place;
}

ALWAYS_INLINE static void submit(struct link *link, struct backend *backend, struct request *request,
                                 enum request_role role)
{
    if (!link || !command_is_complete(request->command)) {
        link_journal_and_fail(backend, request, FAILURE_RESOURCES);
        return;
    }
    request->queued_at = loop_now(link->loop);
    request->role = role;
    request->tries_used = 0;
    counter_add(&link->counters->requests, 1);
    bool may_have_to_wait = link->waiting.first || role == REQUEST_READING;
    if (link->admits_all && !may_have_to_wait && !request->command->may_be_classic)
        link_enqueue(link, request);
    else
        request_list_add(&link->waiting, request);
    loop_defer(link->loop, &link->write_task);
}

void link_send(struct loop *loop, struct backend *backend, unsigned index, struct request *request)
{
    submit(find_link(loop, backend, link_index_for(request->command, index)), backend, request,
           REQUEST_ORDINARY);
}

/*
 * The old connection stays open during a trial. Closing it would free a place on a server that is at its
 * limit of connections, and the probe would pass although a worker's new connection would not.
 */
void link_send_probe(struct loop *loop, struct backend *backend, struct request *request)
{
    struct link *link = find_link(loop, backend, 0);
    if (link && link->state == LINK_OPEN && health_connections_fail(backend))
        link = find_link(loop, backend, LINK_INDEX_TRIAL);
    submit(link, backend, request, REQUEST_PROBE);
}

void link_send_reading(struct loop *loop, struct backend *backend, unsigned index, struct request *request)
{
    submit(find_link(loop, backend, index), backend, request, REQUEST_READING);
}

void link_abandon(struct loop *loop, struct backend *backend)
{
    for (struct link *link = backend->locals[loop->index].links; link; link = link->sibling)
        link_fail(link, FAILURE_DOWN, "");
}
