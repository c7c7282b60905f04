#include "monitor/coordination/segment.h"

#include "base/random_id.h"
#include "placement/hash.h"

struct segment *segment_new(struct mailbox *mailbox, uint64_t target)
{
    struct segment *segment = malloc(sizeof *segment);
    if (segment)
        *segment = (struct segment){ mailbox, .id = random_id(), .target = target };
    return segment;
}

void segment_free(struct segment *segment)
{
    for (size_t i = 0; i < segment->copy_count; i++)
        witness_release(segment->copies[i].witness);
    text_free(&segment->text);
    free(segment);
}

/* Rendezvous hashing, so that all proxies choose alike and few boards list one target. */
static bool is_better(const struct witness *a, const struct witness *b, uint64_t target)
{
    return a->rank != b->rank ? a->rank > b->rank : hash_mix(a->id ^ target) > hash_mix(b->id ^ target);
}

static bool shares_server(struct witness *witness, const struct witness *target,
                          const struct witnesses *chosen)
{
    for (size_t i = 0; i < chosen->count; i++) {
        if (backend_is_same_server(witness->backend, chosen->at[i]->backend))
            return true;
    }
    return target && backend_is_same_server(witness->backend, target->backend);
}

/* Returns NULL if none is left. */
static struct witness *next_best(const struct coordinator *coordinator, uint64_t target,
                                 const struct witnesses *chosen)
{
    const struct witness *own = coordinator_find(coordinator, target);
    struct witness *best = NULL;
    const struct keymap_entry *entry;
    TAILQ_FOREACH(entry, &coordinator->witnesses.entries, order) {
        struct witness *witness = entry->pointer;
        ASSERT(witness);
        if ((!best || is_better(witness, best, target)) && witness_can_keep(witness) &&
            !shares_server(witness, own, chosen))
            best = witness;
    }
    return best;
}

struct witnesses witnesses_choose(const struct coordinator *coordinator, uint64_t target)
{
    struct witnesses chosen = { 0 };
    for (struct witness *best;
         chosen.count < WITNESSES_WANTED && (best = next_best(coordinator, target, &chosen));)
        chosen.at[chosen.count++] = best;
    return chosen;
}

static void on_stored(void *context, const struct outcome *outcome)
{
    struct segment_copy *copy = context;
    bool is_first = !copy->cas;
    copy->cas = record_number(outcome, 'c');
    copy->segment->is_closed |= !copy->cas;
    copy->is_lost |= is_first && !copy->cas;
}

static void on_checked(void *context, const struct outcome *outcome)
{
    struct segment_copy *copy = context;
    copy->segment->is_closed |= record_number(outcome, 'c') != copy->cas;
}

static void on_pointed(void *context, const struct outcome *outcome)
{
    struct segment_copy *copy = context;
    copy->stored_at = clock_now();
    copy->is_lost |= outcome->reply.kind != REPLY_HD;
    copy->segment->is_closed |= copy->is_lost;
    /* That may be the race below, or a record that has grown past memcached's largest item. */
    if (outcome->reply.kind == REPLY_NS)
        copy->witness->full_until =
            MAX(copy->witness->full_until, clock_now() + copy->witness->backend->probe_interval);
}

/*
 * An append needs a record to be there. A deliverer can remove an empty one in between, and the append then
 * fails.
 */
static void append_line(struct segment_copy *copy, enum record_kind kind, uint64_t id,
                        struct record_line line, struct fanout *fanout)
{
    struct record_command command = { RECORD_STORE, kind, id, .mode = STORE_IF_ABSENT,
                                      .expiry = kind == RECORD_LIST ? RECORD_LIFE_SECONDS : 0 };
    record_send(copy->witness, &command, fanout, NULL, NULL);
    command.mode = STORE_APPEND;
    command.value = slice_of(line.text);
    record_send(copy->witness, &command, fanout, on_pointed, copy);
}

static void store_copy(struct segment_copy *copy, struct fanout *fanout)
{
    const struct segment *segment = copy->segment;
    const struct record_command command = { RECORD_STORE,
                                            RECORD_SEGMENT,
                                            segment->id,
                                            copy->cas,
                                            .value = text_slice(&segment->text),
                                            .expiry = RECORD_LIFE_SECONDS };
    record_send(copy->witness, &command, fanout, on_stored, copy);
}

static void publish(struct segment *segment, const struct coordinator *coordinator, struct fanout *fanout)
{
    struct witnesses witnesses = witnesses_choose(coordinator, segment->target);
    for (size_t i = 0; i < witnesses.count; i++) {
        struct segment_copy *copy = &segment->copies[segment->copy_count++];
        *copy = (struct segment_copy){ segment, witness_hold(witnesses.at[i]), .stored_at = INT64_MAX };
        store_copy(copy, fanout);
        append_line(copy, RECORD_LIST, segment->target, list_line_of(segment->id), fanout);
        append_line(copy, RECORD_BOARD, coordinator->id, board_line_of(segment->target), fanout);
    }
}

static void ask_about(struct segment_copy *copy, struct fanout *fanout, record_handler *on_end)
{
    record_send(copy->witness,
                &(struct record_command){ RECORD_FLAGS, RECORD_SEGMENT, .id = copy->segment->id }, fanout,
                on_end, copy);
}

void segment_store(struct segment *segment, const struct coordinator *coordinator, struct fanout *fanout)
{
    bool has_grown = segment->text.size > segment->stored_size;
    segment->stored_size = segment->text.size;
    if (segment->copy_count == 0) {
        publish(segment, coordinator, fanout);
        return;
    }
    for (size_t i = 0; i < segment->copy_count; i++)
        segment->is_closed |= !witness_can_keep(segment->copies[i].witness);
    for (size_t i = 0; !segment->is_closed && i < segment->copy_count; i++) {
        if (has_grown)
            store_copy(&segment->copies[i], fanout);
        else
            ask_about(&segment->copies[i], fanout, on_checked);
    }
}

static void on_list_polled(void *context, const struct outcome *outcome)
{
    ((struct segment_copy *)context)->lacks_list = outcome->reply.kind == REPLY_EN;
}

/* A delivery marks the segment before it removes what points to it, and this reply is later than those. */
static void on_polled(void *context, const struct outcome *outcome)
{
    struct segment_copy *copy = context;
    struct segment *segment = copy->segment;
    if (record_has_failed(outcome))
        return;
    if (record_segment_state(outcome) != SEGMENT_WAITING)
        segment->state = record_segment_state(outcome);
    else if (outcome->reply.kind == REPLY_EN || copy->lacks_list ||
             witness_lacks(copy->witness, segment->target, copy->stored_at))
        copy->is_lost = true;
    segment->has_news |= segment->state != SEGMENT_WAITING || copy->is_lost;
    segment->is_closed |= segment->has_news;
}

void segment_poll(struct segment *segment, struct fanout *fanout)
{
    for (size_t i = 0; i < segment->copy_count; i++) {
        struct segment_copy *copy = &segment->copies[i];
        if (copy->is_lost || copy->witness->is_gone || copy->witness->is_failing)
            continue;
        record_send(copy->witness,
                    &(struct record_command){ RECORD_FLAGS, RECORD_LIST, .id = segment->target }, fanout,
                    on_list_polled, copy);
        ask_about(copy, fanout, on_polled);
    }
}

size_t segment_safe_copies(const struct segment *segment)
{
    size_t count = 0;
    for (size_t i = 0; i < segment->copy_count; i++) {
        const struct witness *witness = segment->copies[i].witness;
        count += !segment->copies[i].is_lost && !witness->is_gone && !witness->is_failing;
    }
    return count;
}

bool segment_is_stored(const struct segment *segment)
{
    for (size_t i = 0; i < segment->copy_count; i++) {
        if (!segment->copies[i].is_lost && !segment->copies[i].witness->is_gone)
            return true;
    }
    return false;
}
