/* Deals a link's replies out to its parts. Nothing reaches a part until it has been checked against it. */
#include "fleet/health.h"
#include "link/private.h"

enum dealing { DEALT, NEEDS_MORE, DOES_NOT_FIT };

/* What follows a VALUE is "VALUE", "END\r\n" or the start of a SERVER_ERROR. */
enum { FOLLOWER_SIZE = 5 };

static inline void deliver_reply(struct link *link, struct part *part, const struct outcome *outcome)
{
    const struct command *command = part->command;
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
}

void link_deliver(struct link *link, struct part *part, const struct outcome *outcome)
{
    if (outcome->failure) {
        counter_add(&link->counters->errors, 1);
        link_refuse(link->backend, part, outcome->failure);
        return;
    }
    if (part->command->writes && reply_leaves_write_unknown(&outcome->reply))
        link_journal(link->backend, part->command);
    deliver_reply(link, part, outcome);
}

static inline struct part *take_first(struct link *link)
{
    struct part *part = part_list_take(&link->queue);
    link->in_flight--;
    if (link->queue.first && link->queue.first->next)
        part_prefetch(link->queue.first->next);
    return part;
}

OUT_OF_LINE static void end_when_verified(struct link *link, struct part *part, const struct outcome *outcome)
{
    if (part_is_links_own(part))
        link_end_own_part(link, part, outcome);
    else
        link_hold(link, part, outcome);
}

/* Ends a retrieval of one key. Returns whether it was the last of its line. */
static inline bool end_key(struct link *link, const struct outcome *outcome)
{
    struct part *part = take_first(link);
    bool ends_line = part->ends_line;
    if (link->fencing.is_in_doubt || part_is_links_own(part))
        end_when_verified(link, part, outcome);
    else
        deliver_reply(link, part, outcome);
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
static const struct part *find_in_line(const struct part *part, struct slice key)
{
    while (part->command->key.data != key.data && !slice_equals(part->command->key, key)) {
        if (part->ends_line)
            return NULL;
        part = part->next;
    }
    return part;
}

static const struct outcome ANSWERED_WITH_ERROR = { .failure = FAILURE_SERVER_ERROR };

/* Ends the keys up to the owner of a value. Returns whether its line has more. */
static inline bool end_keys_up_to(struct link *link, const struct part *owner, const struct outcome *outcome)
{
    while (link->queue.first != owner)
        end_key(link, &OUTCOME_MISS);
    return !end_key(link, outcome);
}

/* Another chashd that could not answer every key of a line sends its error in the place of the END. */
OUT_OF_LINE static enum dealing deal_value_before_error(struct link *link, const struct part *owner,
                                                        const struct outcome *outcome, struct slice follower)
{
    struct reply error;
    if (!slice_starts_with(follower, SLICE("SERVE")))
        return DOES_NOT_FIT;
    enum reply_status status = reply_parse(follower, &error);
    if (status == REPLY_PARTIAL)
        return NEEDS_MORE;
    if (status == REPLY_MALFORMED || !reply_fits(&error, owner->command))
        return DOES_NOT_FIT;
    link->fencing.is_in_doubt = true;
    accept_retrieved(link, outcome->reply.bytes.slice.size + error.bytes.slice.size);
    if (end_keys_up_to(link, owner, outcome))
        end_rest_of_line(link, &ANSWERED_WITH_ERROR);
    return DEALT;
}

/* A wrong length can land on a CRLF by chance, so a value is trusted only once the right thing follows it. */
static enum dealing deal_value(struct link *link, const struct outcome *outcome)
{
    struct slice follower = slice_after(input_slice(&link->stream.input), outcome->reply.bytes.slice.size);
    if (follower.size < FOLLOWER_SIZE)
        return NEEDS_MORE;
    bool is_last = slice_starts_with(follower, SLICE("END\r\n"));
    const struct part *owner = find_in_line(link->queue.first, outcome->reply.key);
    if (!owner)
        return DOES_NOT_FIT;
    if (!is_last && (owner->ends_line || !slice_starts_with(follower, SLICE("VALUE"))))
        return deal_value_before_error(link, owner, outcome, follower);

    accept_retrieved(link, outcome->reply.bytes.slice.size + (is_last ? FOLLOWER_SIZE : 0));
    if (end_keys_up_to(link, owner, outcome) && is_last)
        end_rest_of_line(link, &OUTCOME_MISS);
    return DEALT;
}

static enum dealing deal(struct link *link, const struct outcome *outcome)
{
    const struct command *command = link->queue.first->command;
    const struct reply *reply = &outcome->reply;
    bool is_retrieval = verb_is_retrieval(command->verb);
    if (is_retrieval && reply->kind == REPLY_VALUE)
        return deal_value(link, outcome);
    if (!reply_fits(reply, command))
        return DOES_NOT_FIT;

    bool is_error = reply->kind == REPLY_SERVER_ERROR;
    link->fencing.is_in_doubt |= is_error;
    if (is_retrieval) {
        accept_retrieved(link, reply->bytes.slice.size);
        end_rest_of_line(link, is_error ? &ANSWERED_WITH_ERROR : &OUTCOME_MISS);
    } else {
        link->stream.input.start += reply->bytes.slice.size;
        end_when_verified(link, take_first(link), outcome);
    }
    return DEALT;
}

static enum dealing deal_next(struct link *link)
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
    link->has_large_values |= size >= BLOCK_WORTH_SHARING;
    outcome.reply.bytes.block = input->block;
    enum dealing dealing = status == REPLY_COMPLETE ? deal(link, &outcome) : NEEDS_MORE;
    link->expected = dealing == NEEDS_MORE && size ? size + FOLLOWER_SIZE : 0;
    return dealing;
}

bool link_deal_replies(struct link *link)
{
    size_t in_flight_before = link->in_flight, size_before = input_size(&link->stream.input);
    enum dealing dealing = DEALT;
    link->has_large_values = false;
    while (dealing == DEALT && input_size(&link->stream.input))
        dealing = deal_next(link);
    count_bytes(&link->counters->bytes_read, size_before - input_size(&link->stream.input),
                &link->fencing.bytes_in);

    if (dealing == DOES_NOT_FIT)
        return false;
    link_copy_held(link);
    if (link->in_flight < in_flight_before && !link->fencing.is_in_doubt)
        health_note_reply(link->backend);
    return true;
}
