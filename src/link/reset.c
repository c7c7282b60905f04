/*
 * What becomes of a link's requests when its connection ends, and who is blamed.
 *
 * A connection that could not be opened, a timeout and a failed probe count against the backend, and fail
 * every request. A reply that does not fit, or a hang-up under a request, may be one client's doing. It does
 * not count, or that client could take the backend down. It prompts a probe instead, and the requests that
 * can safely be sent again go to a new connection.
 *
 * A reading of stats is blamed on nobody, or watching a backend could take it down.
 */
#include <errno.h>

#include "backend/health.h"
#include "backend/presence.h"
#include "link/backend_login.h"
#include "link/private.h"

enum { READ_TRIES = 2 };

static bool changes_items(const struct command *command)
{
    return command->writes || command->verb == VERB_FLUSH_ALL;
}

OUT_OF_LINE void link_journal(struct backend *backend, const struct command *command)
{
    if (command->verb == VERB_FLUSH_ALL)
        backend_journal_flush(backend, command->expiry);
    else if (command->writes)
        backend_journal_key(backend, command->key);
}

OUT_OF_LINE void link_journal_unanswered(struct backend *backend, const struct command *command)
{
    if (changes_items(command))
        journal_peers_count_unanswered(&backend->journal_peers);
    if (command->writes)
        backend_journal_unanswered_key(backend, command->key);
    else
        link_journal(backend, command);
}

OUT_OF_LINE void link_journal_and_fail(struct backend *backend, struct request *request, enum failure failure)
{
    link_journal(backend, request->command);
    request_fail(request, failure);
}

/* Requests that have been taken off a link, in order. */
struct taken {
    struct request_list requests;
    size_t held, sent; /* how many, from the first, had a reply, and may have reached the backend */
};

static struct taken take_requests(struct link *link)
{
    struct taken taken = { 0 };
    for (struct request *request; (request = link_take_held(link)); taken.held++, taken.sent++)
        request_list_add(&taken.requests, request);
    struct request *request;
    for (size_t i = 0; (request = request_list_take(&link->queue)); i++) {
        if (request_is_internal(request)) {
            link_end_internal_request(link, request, NULL);
            continue;
        }
        request_list_add(&taken.requests, request);
        taken.sent += i < link->in_flight;
    }
    while ((request = request_list_take(&link->waiting)))
        request_list_add(&taken.requests, request);

    request = taken.requests.first;
    for (size_t i = 0; i < taken.sent; i++, request = request->next)
        request->tries_used++;
    return taken;
}

/* Resets the connection, so that the kernel does not go on sending old writes. */
static struct taken disconnect(struct link *link)
{
    struct taken taken = take_requests(link);
    if (link->state >= LINK_GREETING)
        counter_add(&link->counters->connections_closed, 1);
    (link->in_flight ? stream_abort : stream_close)(&link->stream);
    output_clear(&link->stream.output);
    link->state = LINK_CLOSED;
    link->fencing = (struct fencing){ .key_number = link->fencing.key_number };
    link->in_flight = link->gathered = link->line_size = link->expected = link->attempt = 0;
    link->admits_all = link->is_mid_write = false;
    return taken;
}

static void fail_requests(struct link *link, struct request_list *requests, enum failure failure)
{
    for (struct request *request; (request = request_list_take(requests));)
        link_deliver(link, request, &(struct outcome){ .failure = failure });
}

static void count_against(struct backend *backend, bool was_open, enum failure failure, const char *reason)
{
    backend->last_failure = failure;
    presence_note_lost_contact(backend);
    health_note_failure(backend, was_open ? ON_OPEN_CONNECTION : ON_NEW_CONNECTION, reason);
}

static void fail_taken(struct link *link, struct taken *taken, enum failure failure, const char *reason,
                       bool was_open)
{
    link->greeting = (struct greeting){ 0 };
    if (failure == FAILURE_RESOURCES)
        log_limited(LOG_WARN, "a connection to %s failed: %s", link->backend->address.text, reason);
    else if (failure != FAILURE_DOWN)
        count_against(link->backend, was_open, failure, reason);
    if (failure != FAILURE_DOWN)
        counter_add(&link->counters->connection_failures[failure], 1);
    fail_requests(link, &taken->requests, failure);
}

/* A write that was sent may have been applied. A read gets one more try. */
static bool may_resend(const struct request *request)
{
    return request->tries_used < (changes_items(request->command) ? 1 : READ_TRIES);
}

static bool may_resend_all(const struct request_list *requests)
{
    const struct request *request = requests->first;
    while (request && may_resend(request))
        request = request->next;
    return !request;
}

/* A client that is about to be isolated gets no more tries on a shared link. */
static bool must_fail(struct link *link, const struct request *request)
{
    const struct isolation *isolation = request->command->isolation;
    return !may_resend(request) || (isolation && link->index != LINK_INDEX_ISOLATED &&
                                    isolation_is_needed(isolation, loop_now(link->loop)));
}

/* Returns whether there were any. */
static bool journal_failed_writes(struct link *link, const struct request_list *requests)
{
    bool has_any = false;
    for (const struct request *request = requests->first; request; request = request->next) {
        if (changes_items(request->command) && must_fail(link, request)) {
            link_journal_unanswered(link->backend, request->command);
            has_any = true;
        }
    }
    return has_any;
}

/* A request for the key of a failed write fails too: it could run before that write or after it. */
static void resend(struct link *link, struct request_list *requests, enum failure failure)
{
    struct request_list failed = { 0 };
    bool has_failed_writes = journal_failed_writes(link, requests);
    for (struct request *request; (request = request_list_take(requests));) {
        bool fails = must_fail(link, request) ||
                     (has_failed_writes && journal_contains(&link->backend->journal, request->command->key));
        request_list_add(fails ? &failed : &link->waiting, request);
    }
    if (link->waiting.first)
        loop_defer(link->loop, &link->write_task);
    fail_requests(link, &failed, failure);
}

/* Returns whether the oldest request was a reading. That one then fails, and nobody is blamed. */
static bool excuse_reading(struct link *link, struct taken *taken, enum failure failure)
{
    if (!taken->requests.first || taken->requests.first->role != REQUEST_READING)
        return false;
    struct request *reading = request_list_take(&taken->requests);
    link->greeting = (struct greeting){ 0 };
    resend(link, &taken->requests, failure);
    counter_add(&link->counters->errors, 1);
    request_fail(reading, failure);
    return true;
}

void link_fail(struct link *link, enum failure failure, const char *reason)
{
    bool was_open = link->state == LINK_OPEN;
    struct taken taken = disconnect(link);
    if (failure == FAILURE_DOWN || !excuse_reading(link, &taken, failure))
        fail_taken(link, &taken, failure, reason, was_open);
}

void link_restart(struct link *link)
{
    struct taken taken = disconnect(link);
    resend(link, &taken.requests, FAILURE_CLOSED);
}

/* For an open connection whose end may be a client's doing. */
static void recover(struct link *link, struct taken *taken, enum failure failure, const char *reason)
{
    if (excuse_reading(link, taken, failure))
        return;
    if (taken->requests.first && taken->requests.first->role == REQUEST_PROBE) {
        fail_taken(link, taken, failure, reason, true);
        return;
    }
    log_limited(LOG_WARN, "a connection to %s was reset, and the writes on it failed: %s",
                link->backend->address.text, reason);
    counter_add(&link->counters->connection_failures[failure], 1);
    health_request_probe(link->backend);
    resend(link, &taken->requests, failure);
}

static void strike(struct link *link, const struct request *request)
{
    if (request->command->isolation)
        isolation_strike(request->command->isolation, loop_now(link->loop));
}

/*
 * A server that hangs up drops the replies that it had ready, so any request that was sent may be why. A
 * plain get is the least likely, and is blamed only the second time.
 */
static void blame_for_hang_up(struct link *link, const struct taken *taken)
{
    const struct request *request = taken->requests.first;
    for (size_t i = 0; request && i < taken->sent; i++, request = request->next) {
        if (request->command->verb > VERB_GETS || !may_resend(request))
            strike(link, request);
    }
}

/*
 * memcached closes idle connections, and may do so just as a request is on its way. That is no fault if every
 * request can be sent again.
 */
void link_lose_connection(struct link *link, int cause)
{
    enum failure failure = cause == EPROTO ? FAILURE_TLS : FAILURE_CLOSED;
    const char *reason = cause ? stream_failure(cause) : "connection closed";
    if (cause == ENOMEM) {
        link_fail(link, FAILURE_RESOURCES, reason);
        return;
    }
    if (link->state != LINK_OPEN) {
        if (!link_greeting_closed(link))
            link_fail(link, failure, reason);
        return;
    }
    struct taken taken = disconnect(link);
    if (may_resend_all(&taken.requests)) {
        resend(link, &taken.requests, failure);
        return;
    }
    blame_for_hang_up(link, &taken);
    recover(link, &taken, failure, reason);
}

/* How many requests of the queue the reply could be for: the first, or all the keys of its line. */
static size_t count_suspects(const struct link *link)
{
    const struct request *request = link->queue.first;
    if (link->in_flight == 0 || request->role == REQUEST_FENCE)
        return 0;
    if (!verb_is_retrieval(request->command->verb))
        return 1;
    /* A retrieval is the least likely cause, so it is blamed only if there is no other. */
    size_t count = 0;
    for (bool goes_on = !link->fencing.first_held; goes_on; request = request->next) {
        count += !request_is_internal(request);
        goes_on = !request->ends_line;
    }
    return count;
}

/* A chashd that has gained an auth_file demands a login of its open connections. No client is to blame. */
static void reconnect_to_log_in(struct link *link)
{
    struct taken taken = disconnect(link);
    if (may_resend_all(&taken.requests))
        resend(link, &taken.requests, FAILURE_LOGIN);
    else
        recover(link, &taken, FAILURE_LOGIN, "it wants a login on an open connection");
}

/* The count was right up to the requests that are held, so the cause is among those or the next. */
void link_reject_reply(struct link *link)
{
    const char *reason = "a reply did not fit its request";
    if (link->state != LINK_OPEN) {
        link_fail(link, FAILURE_PROTOCOL, reason);
        return;
    }
    if (backend_login_is_demanded(input_slice(&link->stream.input))) {
        reconnect_to_log_in(link);
        return;
    }
    bool is_out_of_buffers =
        reply_replaces_others(&(struct reply){ .bytes.slice = input_slice(&link->stream.input) });
    size_t suspects = count_suspects(link);
    struct taken taken = disconnect(link);
    struct request *request = taken.requests.first;
    for (size_t i = 0; request && !is_out_of_buffers && i < taken.held + suspects;
         i++, request = request->next) {
        strike(link, request);
        if (i == taken.held)
            request->tries_used = READ_TRIES; /* sent again, it would probably draw the same reply */
    }
    recover(link, &taken, FAILURE_PROTOCOL, is_out_of_buffers ? "it ran out of buffers for replies" : reason);
}
