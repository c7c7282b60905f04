/* Writes a link's requests to its output as a batch, with consecutive retrievals merged into one line. */
#include "link/private.h"
#include "protocol/canonical.h"

/* A merged line this long still fits memcached's read buffer. */
#define GET_LINE_MAX (8 * KB)

/* Held values count against no client's window, so a fence after this many keeps them few. */
enum { LOOKUPS_PER_FENCE = 32 };

enum { PREFETCH_DISTANCE = 6 };

static void close_line(struct link *link)
{
    if (!link->line_size)
        return;
    if (key_cannot_end_line(link->queue.last->command->key) && capabilities_have_meta(&link->capabilities))
        link_add_filler_key(link);
    output_add(&link->stream.output, SLICE("\r\n"));
    link->queue.last->ends_line = true;
    link->line_size = 0;
}

OUT_OF_LINE static void open_line(struct link *link, const struct command *command)
{
    char start[BACKEND_LINE_MAX];
    close_line(link);
    link->line_size = canonical_retrieval_start(command, start);
    link->line_keys = 0;
    link->fencing.is_due = false;
    output_add(&link->stream.output, (struct slice){ start, link->line_size });
}

static bool fits_open_line(const struct link *link, const struct request *request)
{
    if (!link->line_size)
        return false;
    const struct command *command = request->command, *last = link->queue.last->command;
    size_t most = command->writes ? BACKEND_LINE_MAX - KEY_MAX - sizeof " \r\n" : GET_LINE_MAX;
    return request->role == REQUEST_FILLER ||
           (link->line_size < most && link->line_keys < link->capabilities.keys_per_line &&
            last->verb == command->verb && last->expiry == command->expiry);
}

/*
 * If memcached 1.6.38 has no room for an ms, it gives that command's E token to the connection's next classic
 * store, which may be another client's. This cas takes the token instead. It never matches, and has no reply.
 */
static void use_up_token(struct output *output)
{
    output_add(output, SLICE("cas " PROBE_KEY " 0 0 0 18446744073709551615 noreply\r\n\r\n"));
}

OUT_OF_LINE static void write_message(struct link *link, const struct command *command)
{
    close_line(link);
    if (command->verb == VERB_MG && link->fencing.mg_count == LOOKUPS_PER_FENCE)
        link_add_fence(link, WITHIN_BATCH);
    link->fencing.mg_count += command->verb == VERB_MG;
    link->fencing.is_due = true;
    output_add_bytes(&link->stream.output, command->message);
    if (command->verb == VERB_MS && command_has_flag(command, 'E'))
        use_up_token(&link->stream.output);
}

static inline void write_key(struct link *link, const struct request *request)
{
    struct slice key = request->command->key;
    if (!fits_open_line(link, request))
        open_line(link, request->command);
    output_add_word(&link->stream.output, key);
    link->line_size += 1 + key.size;
    link->line_keys++;
}

/* chashd's own gets may rely on their order with other keys' requests, so only clients' are coalesced. */
static inline bool may_coalesce(const struct command *command)
{
    return command->verb <= VERB_GETS && command->isolation;
}

/* Following `next` would miss the cache at each step, so a request also names one further on. */
static inline void note_ahead(struct link *link, struct request *request)
{
    if (link->count_without_ahead == PREFETCH_DISTANCE) {
        link->first_without_ahead->ahead = request;
        link->first_without_ahead = link->first_without_ahead->next;
    } else if (link->count_without_ahead++ == 0) {
        link->first_without_ahead = request;
    }
}

void link_enqueue(struct link *link, struct request *request)
{
    const struct command *command = request->command;
    ASSERT(link->state == LINK_OPEN); /* or its reply would be taken for one of the greeting's */
    if (link->gathered == 0 || command->verb == VERB_FLUSH_ALL)
        link_forget_gets(link);
    else if (command->writes)
        link_forget_gets_of(link, command);
    if (link->gathered++ == 0)
        link->count_without_ahead = 0;
    request->ahead = NULL;
    request->ends_line = request->has_follower = false;
    if (may_coalesce(command) && link_coalesce(link, request))
        return;
    if (verb_is_retrieval(command->verb))
        write_key(link, request);
    else
        write_message(link, command);
    request_list_add(&link->queue, request);
    note_ahead(link, request);
}

/* Nothing was sent, so nothing enters the journal. A retrieval has no way to carry an error line. */
static void end_unsupported(struct link *link, struct request *request)
{
    struct slice line = slice_of(FAILURES[FAILURE_UNSUPPORTED].reply);
    if (request->role != REQUEST_READING)
        log_limited(LOG_WARN, "backend %s does not support a request for %s, so it was not sent",
                    link->backend->address.text, VERBS[request->command->verb].name.data);
    counter_add(&link->counters->errors, 1);
    if (verb_is_retrieval(request->command->verb))
        request_fail(request, FAILURE_UNSUPPORTED);
    else
        request_answer(request, REPLY_UNSUPPORTED, line);
}

/*
 * An isolated link carries one client's requests at a time. A reading waits too: memcached may send a batch's
 * replies together, so a stalled reading would time out the requests before it, and take the backend down.
 */
static bool must_wait(const struct link *link, const struct request *request)
{
    if (!link->queue.first && !link->fencing.first_held)
        return false;
    if (request->role == REQUEST_READING)
        return link->index != LINK_INDEX_READING;
    return link->index == LINK_INDEX_ISOLATED && request->command->isolation != link->isolation;
}

void link_admit(struct link *link)
{
    while (link->waiting.first && !must_wait(link, link->waiting.first)) {
        struct request *request = request_list_take(&link->waiting);
        link->isolation = request->command->isolation;
        if (request->command->may_be_classic && !(request = link_choose_form(link, request)))
            continue;
        if (capabilities_allow(&link->capabilities, request->command))
            link_enqueue(link, request);
        else
            end_unsupported(link, request);
    }
}

void link_end_batch(struct link *link)
{
    if (link->fencing.is_due || (link->fencing.is_ambiguous && !link->fencing.under_way))
        link_add_fence(link, AFTER_BATCH);
    close_line(link);
}
