/* Deals a link's replies out to its parts. Nothing reaches a part until it has been checked against it. */
#include "fleet/health.h"
#include "link/private.h"

enum dealing { DEALT, NEEDS_MORE, DOES_NOT_FIT };

/* What follows a VALUE is "VALUE" or "END\r\n". */
enum { FOLLOWER_SIZE = 5 };

/* Returns whether the part was the last of its line. */
static inline bool end_first(struct link *link, const struct outcome *outcome)
{
    struct part *part = link->first;
    const struct command *command = part->command;
    bool ends_line = part->ends_line;
    link->first = part->next;
    link->in_flight--;
    if (link->first && link->first->next)
        part_prefetch(link->first->next);

    struct backend_counters *counters = link->counters;
    micros latency = link->last_progress - part->queued_at;
    counter_add(&counters->replies, 1);
    counter_add(&counters->latency_total, (uint64_t)latency);
    counter_add(&counters->latency[latency_bucket(latency)], 1);
    if (verb_is_lookup(command->verb))
        counter_add(reply_is_success(outcome->reply.kind) ? &counters->hits : &counters->misses, 1);

    /* The backend went down while this write was under way, so it may have landed after a later one. */
    if (command->writes && link->epoch != backend_epoch(link->backend))
        link_journal(link->backend, command);
    part_end(part, outcome);
    return ends_line;
}

static bool miss_first(struct link *link)
{
    return end_first(link, &OUTCOME_MISS);
}

static void miss_rest_of_line(struct link *link)
{
    while (!miss_first(link))
        continue;
}

/* memcached answers a line's keys in order, and leaves out those that it lacks. */
static const struct part *find_in_line(const struct part *part, struct slice key)
{
    while (part->command->key.data != key.data && !slice_equals(part->command->key, key)) {
        if (part->ends_line)
            return NULL;
        part = part->next;
    }
    return part;
}

/* A wrong length can land on a CRLF by chance, so a value is trusted only once the right thing follows it. */
static enum dealing deal_value(struct link *link, const struct outcome *outcome)
{
    struct input *input = &link->stream.input;
    struct slice follower = slice_after(input_slice(input), outcome->reply.bytes.slice.size);
    if (follower.size < FOLLOWER_SIZE)
        return NEEDS_MORE;
    bool is_last = slice_starts_with(follower, SLICE("END\r\n"));
    const struct part *owner = find_in_line(link->first, outcome->reply.key);
    if (!owner || (!is_last && (owner->ends_line || !slice_starts_with(follower, SLICE("VALUE")))))
        return DOES_NOT_FIT;

    input->start += outcome->reply.bytes.slice.size + (is_last ? FOLLOWER_SIZE : 0);
    while (link->first != owner)
        miss_first(link);
    if (!end_first(link, outcome) && is_last)
        miss_rest_of_line(link);
    return DEALT;
}

/* An error in answer to a get is no fit: with it, memcached may have dropped earlier replies. */
static enum dealing deal(struct link *link, const struct outcome *outcome)
{
    const struct command *command = link->first->command;
    bool is_retrieval = verb_is_retrieval(command->verb);
    if (is_retrieval && outcome->reply.kind == REPLY_VALUE)
        return deal_value(link, outcome);
    if (is_retrieval ? outcome->reply.kind != REPLY_END : !reply_fits(&outcome->reply, command))
        return DOES_NOT_FIT;

    link->stream.input.start += outcome->reply.bytes.slice.size;
    if (is_retrieval)
        miss_rest_of_line(link);
    else
        end_first(link, outcome);
    return DEALT;
}

static enum dealing deal_next(struct link *link)
{
    struct input *input = &link->stream.input;
    struct outcome outcome;
    outcome.failure = FAILURE_NONE;
    if (link->in_flight == 0)
        return DOES_NOT_FIT;
    enum reply_status status = reply_parse_answer(input_slice(input), link->first->command, &outcome.reply);
    if (status == REPLY_MALFORMED)
        return DOES_NOT_FIT;

    size_t size = outcome.reply.bytes.slice.size;
    link->has_large_values |= size >= BLOCK_WORTH_SHARING;
    outcome.reply.bytes.block = input->block;
    enum dealing dealing = status == REPLY_COMPLETE ? deal(link, &outcome) : NEEDS_MORE;
    link->expected = dealing == NEEDS_MORE && size ? size + FOLLOWER_SIZE : 0;
    return dealing;
}

bool link_deal_replies(struct link *link)
{
    size_t in_flight_before = link->in_flight;
    enum dealing dealing = DEALT;
    link->has_large_values = false;
    while (dealing == DEALT && input_size(&link->stream.input))
        dealing = deal_next(link);

    if (dealing == DOES_NOT_FIT)
        return false;
    if (link->in_flight < in_flight_before) {
        link->has_served = true;
        health_note_reply(link->backend);
    }
    return true;
}

const char *link_explain_misfit(const struct link *link)
{
    struct slice input = input_slice(&link->stream.input);
    if (slice_starts_with(input, SLICE("ERROR Too many open connections")))
        return "it has too many connections; raise memcached's -c";
    if (slice_starts_with(input, SLICE("CLIENT_ERROR unauthenticated")))
        return "it wants a password, which chashd cannot give";
    return "a reply did not fit its request";
}
