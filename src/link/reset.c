/*
 * What becomes of a link's parts when its connection ends, and who is blamed.
 *
 * A connection that could not be opened, a timeout and a failed probe count against the backend, and fail
 * every part. A reply that does not fit, or a hang-up under a request, may be one client's doing. It does not
 * count, or that client could take the backend down. It prompts a probe instead, and the parts that can
 * safely be sent again go to a new connection.
 */
#include <errno.h>

#include "fleet/health.h"
#include "link/private.h"

enum { READ_TRIES = 2 };

static bool changes_items(const struct command *command)
{
    return command->writes || command->verb == VERB_FLUSH_ALL;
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

/* Parts that have been taken off a link, in order. */
struct taken {
    struct part_list parts;
    size_t held, sent; /* how many, from the first, had a reply, and may have reached the backend */
};

static struct taken take_parts(struct link *link)
{
    struct taken taken = { 0 };
    for (struct part *part; (part = link_take_held(link)); taken.held++, taken.sent++)
        part_list_add(&taken.parts, part);
    struct part *part;
    for (size_t i = 0; (part = part_list_take(&link->queue)); i++) {
        if (part_is_links_own(part)) {
            link_end_own_part(link, part, NULL);
            continue;
        }
        part_list_add(&taken.parts, part);
        taken.sent += i < link->in_flight;
    }
    while ((part = part_list_take(&link->waiting)))
        part_list_add(&taken.parts, part);

    part = taken.parts.first;
    for (size_t i = 0; i < taken.sent; i++, part = part->next)
        part->tries_used++;
    return taken;
}

/* Resets the connection, so that the kernel does not go on sending old writes. */
static struct taken disconnect(struct link *link)
{
    struct taken taken = take_parts(link);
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

static void fail_parts(struct link *link, struct part_list *parts, enum failure failure)
{
    for (struct part *part; (part = part_list_take(parts));)
        link_deliver(link, part, &(struct outcome){ .failure = failure });
}

static void fail_taken(struct link *link, struct taken *taken, enum failure failure, const char *reason,
                       bool was_open)
{
    link->greeting = (struct greeting){ 0 };
    if (failure == FAILURE_RESOURCES)
        log_limited(LOG_WARN, "a connection to %s failed: %s", link->backend->address.text, reason);
    else if (failure != FAILURE_DOWN)
        health_note_failure(link->backend, was_open ? ON_OPEN_CONNECTION : ON_NEW_CONNECTION, reason);
    if (failure != FAILURE_DOWN)
        counter_add(&link->counters->connection_failures[failure], 1);
    fail_parts(link, &taken->parts, failure);
}

void link_fail(struct link *link, enum failure failure, const char *reason)
{
    bool was_open = link->state == LINK_OPEN;
    struct taken taken = disconnect(link);
    fail_taken(link, &taken, failure, reason, was_open);
}

/* A write that was sent may have been applied. A read gets one more try. */
static bool may_resend(const struct part *part)
{
    return part->tries_used < (changes_items(part->command) ? 1 : READ_TRIES);
}

static bool may_resend_all(const struct part_list *parts)
{
    const struct part *part = parts->first;
    while (part && may_resend(part))
        part = part->next;
    return !part;
}

/* A client that is about to be isolated gets no more tries on a shared link. */
static bool must_fail(struct link *link, const struct part *part)
{
    const struct sender *sender = part->command->sender;
    return !may_resend(part) ||
           (sender && link->slot != SLOT_ISOLATED && sender_needs_isolation(sender, loop_now(link->loop)));
}

/* Returns whether there were any. */
static bool journal_failed_writes(struct link *link, const struct part_list *parts)
{
    bool has_any = false;
    for (const struct part *part = parts->first; part; part = part->next) {
        if (changes_items(part->command) && must_fail(link, part)) {
            link_journal(link->backend, part->command);
            has_any = true;
        }
    }
    return has_any;
}

/* A part for the key of a failed write fails too: there is no telling on which side of it it would land. */
static void resend(struct link *link, struct part_list *parts, enum failure failure)
{
    struct part_list failed = { 0 };
    bool has_failed_writes = journal_failed_writes(link, parts);
    for (struct part *part; (part = part_list_take(parts));) {
        bool fails =
            must_fail(link, part) || (has_failed_writes && journal_holds(link->backend, part->command->key));
        part_list_add(fails ? &failed : &link->waiting, part);
    }
    if (link->waiting.first)
        loop_defer(link->loop, &link->flush);
    fail_parts(link, &failed, failure);
}

void link_restart(struct link *link)
{
    struct taken taken = disconnect(link);
    resend(link, &taken.parts, FAILURE_CLOSED);
}

/* For an open connection whose end may be a client's doing. */
static void recover(struct link *link, struct taken *taken, enum failure failure, const char *reason)
{
    if (taken->parts.first && taken->parts.first->role == PART_PROBE) {
        fail_taken(link, taken, failure, reason, true);
        return;
    }
    log_limited(LOG_WARN, "a connection to %s was reset, and the writes on it failed: %s",
                link->backend->address.text, reason);
    counter_add(&link->counters->connection_failures[failure], 1);
    health_request_probe(link->backend);
    resend(link, &taken->parts, failure);
}

static void strike(struct link *link, const struct part *part)
{
    if (part->command->sender)
        sender_strike(part->command->sender, loop_now(link->loop));
}

/*
 * A server that hangs up drops the replies that it had ready, so any request that was sent may be why. A
 * plain get is the least likely, and is blamed only the second time.
 */
static void blame_for_hang_up(struct link *link, const struct taken *taken)
{
    const struct part *part = taken->parts.first;
    for (size_t i = 0; part && i < taken->sent; i++, part = part->next) {
        if (part->command->verb > VERB_GETS || !may_resend(part))
            strike(link, part);
    }
}

/*
 * memcached closes idle connections, and may do so just as a request is on its way. That is no fault if every
 * part can be sent again.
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
        if (!link_take_hang_up(link))
            link_fail(link, failure, reason);
        return;
    }
    struct taken taken = disconnect(link);
    if (may_resend_all(&taken.parts)) {
        resend(link, &taken.parts, failure);
        return;
    }
    blame_for_hang_up(link, &taken);
    recover(link, &taken, failure, reason);
}

/* How many parts of the queue the reply could be for: the first, or all the keys of its line. */
static size_t count_addressees(const struct link *link)
{
    const struct part *part = link->queue.first;
    if (link->in_flight == 0 || part->role == PART_FENCE)
        return 0;
    if (!verb_is_retrieval(part->command->verb))
        return 1;
    /* A retrieval is the least likely cause, so it is blamed only if there is no other. */
    size_t count = 0;
    for (bool goes_on = !link->fencing.first_held; goes_on; part = part->next) {
        count += !part_is_links_own(part);
        goes_on = !part->ends_line;
    }
    return count;
}

/* The count was right up to the parts that are held, so the cause is among those or the next. */
void link_reject_reply(struct link *link)
{
    const char *reason = "a reply did not fit its request";
    if (link->state != LINK_OPEN) {
        link_fail(link, FAILURE_PROTOCOL, reason);
        return;
    }
    bool is_out_of_buffers =
        reply_replaces_others(&(struct reply){ .bytes.slice = input_slice(&link->stream.input) });
    size_t addressees = count_addressees(link);
    struct taken taken = disconnect(link);
    struct part *part = taken.parts.first;
    for (size_t i = 0; part && !is_out_of_buffers && i < taken.held + addressees; i++, part = part->next) {
        strike(link, part);
        if (i == taken.held)
            part->tries_used = READ_TRIES; /* sent again, it would probably draw the same reply */
    }
    recover(link, &taken, FAILURE_PROTOCOL, is_out_of_buffers ? "it ran out of buffers for replies" : reason);
}
