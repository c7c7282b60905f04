/* Matches a link's replies to its requests. No reply is delivered until it has been checked. */
#include "backend/health.h"
#include "link/private.h"

enum match_result { MATCHED, NEEDS_MORE, DOES_NOT_FIT };

/* What follows a VALUE is "VALUE", "END\r\n" or the start of a SERVER_ERROR. */
enum { LOOKAHEAD_SIZE = 5 };

ALWAYS_INLINE static void deliver_reply(struct link *link, struct request *request,
                                        const struct outcome *outcome)
{
    const struct command *command = request->command;
    struct backend_counters *counters = link->counters;
    micros latency = link->last_progress - request->queued_at;
    counter_add(&counters->replies, 1);
    counter_add(&counters->latency_total, (uint64_t)latency);
    counter_add(&counters->latency[latency_bucket(latency)], 1);
    /* chashd's own peeks come with writes, and would distort the hit ratio. */
    if (verb_is_lookup(command->verb) && (command->verb != VERB_ME || command->isolation))
        counter_add(reply_is_success(outcome->reply.kind) ? &counters->hits : &counters->misses, 1);

    /* The backend went down while this write was under way, so it may have landed after a later one. */
    if (command->writes && link->epoch != backend_epoch(link->backend))
        link_journal(link->backend, command);
    request_end(request, outcome);
}

void link_deliver(struct link *link, struct request *request, const struct outcome *outcome)
{
    if (outcome->failure) {
        counter_add(&link->counters->errors, 1);
        link_journal_unanswered(link->backend, request->command);
        request_fail(request, outcome->failure);
        return;
    }
    if (request->command->writes && reply_leaves_write_unknown(&outcome->reply))
        link_journal_unanswered(link->backend, request->command);
    deliver_reply(link, request, outcome);
}

/* A request is fetched two steps of `ahead` before its reply, and what it points to one step before. */
static inline void prefetch_after(const struct request *request)
{
    const struct request *soon = request->ahead;
    if (!soon)
        return;
    if (soon->ahead)
        request_prefetch(soon->ahead);
    if (soon->prefetch_hint) {
        prefetch(soon->prefetch_hint);
        request_prefetch(soon->command);
    }
}

static inline struct request *take_first(struct link *link)
{
    ASSERT(link->in_flight > 0); /* no reply can be for a request that has not been sent */
    struct request *request = request_list_take(&link->queue);
    link->in_flight--;
    prefetch_after(request);
    return request;
}

OUT_OF_LINE static void end_when_verified(struct link *link, struct request *request,
                                          const struct outcome *outcome)
{
    if (request_is_internal(request))
        link_end_internal_request(link, request, outcome);
    else
        link_hold_reply(link, request, outcome);
}

/* Ends a retrieval of one key. Returns whether it was the last of its line. */
static inline bool end_key(struct link *link, const struct outcome *outcome)
{
    struct request *request = take_first(link);
    bool ends_line = request->ends_line;
    if (link->fencing.is_ambiguous || request_is_internal(request))
        end_when_verified(link, request, outcome);
    else
        deliver_reply(link, request, outcome);
    return ends_line;
}

static void end_rest_of_line(struct link *link, const struct outcome *outcome)
{
    while (!end_key(link, outcome))
        continue;
}

/* Takes a retrieval's reply off the input. That it fits verifies the replies before it. */
static inline void accept_retrieved(struct link *link, size_t size)
{
    link->stream.input.start += size;
    if (link->fencing.first_held)
        link_release_held(link);
}

/* memcached answers a line's keys in order, and leaves out those that it lacks. */
static const struct request *find_in_line(const struct request *request, struct slice key)
{
    while (request->command->key.data != key.data && !slice_equals(request->command->key, key)) {
        if (request->ends_line)
            return NULL;
        request = request->next;
    }
    return request;
}

static const struct outcome ANSWERED_WITH_ERROR = { .failure = FAILURE_SERVER_ERROR };

static inline bool is_last_of_line(const struct request *request)
{
    while (request->has_follower)
        request = request->next;
    return request->ends_line;
}

/* The outcome's key may be that of a request which has ended, so each gets its own. */
OUT_OF_LINE static bool end_key_and_followers(struct link *link, const struct outcome *outcome)
{
    struct outcome shared = *outcome;
    for (;;) {
        bool has_follower = link->queue.first->has_follower;
        shared.reply.key = link->queue.first->command->key;
        bool ends_line = end_key(link, &shared);
        if (!has_follower)
            return ends_line;
    }
}

/* Ends the keys up to the one that a value is for. Returns whether its line has more. */
static inline bool end_keys_up_to(struct link *link, const struct request *match,
                                  const struct outcome *outcome)
{
    while (link->queue.first != match)
        end_key(link, &OUTCOME_MISS);
    return !(match->has_follower ? end_key_and_followers(link, outcome) : end_key(link, outcome));
}

/* Another chashd that could not answer every key of a line sends its error in the place of the END. */
OUT_OF_LINE static enum match_result match_value_before_error(struct link *link, const struct request *match,
                                                              const struct outcome *outcome,
                                                              struct slice after)
{
    struct reply error;
    if (!slice_starts_with(after, SLICE("SERVE")))
        return DOES_NOT_FIT;
    enum reply_status status = reply_parse(after, &error);
    if (status == REPLY_PARTIAL)
        return NEEDS_MORE;
    if (status == REPLY_MALFORMED || !reply_fits(&error, match->command))
        return DOES_NOT_FIT;
    link->fencing.is_ambiguous = true;
    accept_retrieved(link, outcome->reply.bytes.slice.size + error.bytes.slice.size);
    if (end_keys_up_to(link, match, outcome))
        end_rest_of_line(link, &ANSWERED_WITH_ERROR);
    return MATCHED;
}

/* A wrong length can land on a CRLF by chance, so a value is trusted only once the right thing follows it. */
static enum match_result match_value(struct link *link, const struct outcome *outcome)
{
    struct slice after = slice_after(input_slice(&link->stream.input), outcome->reply.bytes.slice.size);
    if (after.size < LOOKAHEAD_SIZE)
        return NEEDS_MORE;
    bool is_last = slice_starts_with(after, SLICE("END\r\n"));
    const struct request *match = find_in_line(link->queue.first, outcome->reply.key);
    if (!match)
        return DOES_NOT_FIT;
    if (!is_last && (is_last_of_line(match) || !slice_starts_with(after, SLICE("VALUE"))))
        return match_value_before_error(link, match, outcome, after);

    accept_retrieved(link, outcome->reply.bytes.slice.size + (is_last ? LOOKAHEAD_SIZE : 0));
    if (end_keys_up_to(link, match, outcome) && is_last)
        end_rest_of_line(link, &OUTCOME_MISS);
    return MATCHED;
}

static enum match_result match_reply(struct link *link, const struct outcome *outcome)
{
    const struct command *command = link->queue.first->command;
    const struct reply *reply = &outcome->reply;
    bool is_retrieval = verb_is_retrieval(command->verb);
    if (is_retrieval && reply->kind == REPLY_VALUE)
        return match_value(link, outcome);
    if (!reply_fits(reply, command))
        return DOES_NOT_FIT;

    bool is_error = reply->kind == REPLY_SERVER_ERROR;
    link->fencing.is_ambiguous |= is_error;
    if (is_retrieval) {
        accept_retrieved(link, reply->bytes.slice.size);
        end_rest_of_line(link, is_error ? &ANSWERED_WITH_ERROR : &OUTCOME_MISS);
    } else {
        link->stream.input.start += reply->bytes.slice.size;
        end_when_verified(link, take_first(link), outcome);
    }
    return MATCHED;
}

/*
 * Matches the commonest replies with less work: a run of hits, each for the get that is next and with another
 * VALUE after it. It stops at anything else, which is left to match_next.
 */
OUT_OF_LINE static void match_hits(struct link *link)
{
    struct input *input = &link->stream.input;
    struct outcome outcome;
    outcome.failure = FAILURE_NONE;
    while (link->in_flight) {
        const struct request *request = link->queue.first;
        struct slice unread = input_slice(input);
        if (request->command->verb > VERB_GETS || request->ends_line || request->has_follower ||
            request_is_internal(request) || !reply_parse_hit(unread, request->command->key, &outcome.reply))
            return;
        size_t size = outcome.reply.bytes.slice.size;
        if (!slice_starts_with(slice_after(unread, size), SLICE("VALUE")))
            return;
        input->start += size;
        outcome.reply.bytes.block = input->block;
        deliver_reply(link, take_first(link), &outcome);
    }
}

static enum match_result match_next(struct link *link)
{
    struct input *input = &link->stream.input;
    struct outcome outcome;
    outcome.failure = FAILURE_NONE;
    if (link->in_flight == 0)
        return DOES_NOT_FIT;
    enum reply_status status =
        reply_parse_answer(input_slice(input), link->queue.first->command, &outcome.reply);
    if (status == REPLY_MALFORMED)
        return DOES_NOT_FIT;

    size_t size = outcome.reply.bytes.slice.size;
    outcome.reply.bytes.block = input->block;
    enum match_result result = status == REPLY_COMPLETE ? match_reply(link, &outcome) : NEEDS_MORE;
    link->expected = result == NEEDS_MORE && size ? size + LOOKAHEAD_SIZE : 0;
    return result;
}

bool link_match_replies(struct link *link)
{
    size_t in_flight_before = link->in_flight, size_before = input_size(&link->stream.input);
    enum match_result result = MATCHED;
    while (result == MATCHED && input_size(&link->stream.input)) {
        if (!link->fencing.first_held && !link->fencing.is_ambiguous)
            match_hits(link);
        result = match_next(link);
    }
    count_bytes(&link->counters->bytes_read, size_before - input_size(&link->stream.input),
                &link->fencing.bytes_in);

    if (result == DOES_NOT_FIT)
        return false;
    link_copy_held(link);
    if (link->in_flight < in_flight_before && !link->fencing.is_ambiguous)
        health_note_reply(link->backend);
    return true;
}
