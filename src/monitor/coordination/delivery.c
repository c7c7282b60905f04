/*
 * Delivers what one witness keeps for one target:
 *
 *   claim -> read the list -> seal and read some segments -> purge -> mark them delivered -> trim the list
 *     |                          ^------------------------------------------'
 *     '- another proxy has the claim: if the target is down here, watch how far that one has got
 *
 * A segment's writer goes on adding to it, by its CAS token. Sealing changes the token, so the writer opens a
 * new segment, and nothing is marked as delivered that was added after the reading.
 *
 * The claim only saves work. Two proxies that deliver at once delete some keys twice.
 */
#include "monitor/coordination/private.h"
#include "protocol/words.h"

enum { SEGMENTS_AT_ONCE = 8, TRIM_TRIES = 4, DELIVERED_LIFE_SECONDS = 600 };

static const micros RENEW_INTERVAL = SECOND;

struct taken_segment {
    struct delivery *delivery;
    uint64_t id;
    uint64_t cas; /* as it was read; 0 if it is missing or needs no delivery */
    bool is_damaged;
};

struct delivery {
    struct witness *witness, *target; /* held */
    struct backlog *backlog;
    struct fanout fanout;
    bool has_failed;
    uint64_t claim_cas; /* 0 unless it holds the claim */
    micros claimed_at, listed_at;

    struct outcome list; /* holds its bytes */
    struct slice unread;
    size_t segment_count;
    struct taken_segment segments[SEGMENTS_AT_ONCE];
    struct text lines; /* theirs */
    unsigned trims;
};

static void send_to_witness(struct delivery *delivery, struct record_command command, record_handler *on_end)
{
    record_send(delivery->witness, &command, NULL, on_end, delivery);
}

static void send_in_fanout(struct delivery *delivery, struct record_command command, record_handler *on_end)
{
    record_send(delivery->witness, &command, &delivery->fanout, on_end, delivery);
}

static struct record_command for_target(const struct delivery *delivery, enum record_action action,
                                        enum record_kind kind, uint64_t cas)
{
    return (struct record_command){ action, kind, delivery->backlog->target, .cas = cas };
}

static void on_finished(void *context, const struct outcome *outcome)
{
    struct delivery *delivery = context;
    struct coordinator *coordinator = delivery->witness->coordinator;
    delivery->backlog->is_busy = false;
    witness_settle_backlog(delivery->witness, delivery->backlog);
    witness_release(delivery->witness);
    witness_release(delivery->target);
    outcome_drop(&delivery->list);
    text_free(&delivery->lines);
    free(delivery);
    coordinator->deliveries--;
    coordinator_wake(coordinator);
    coordinator_release(coordinator);
}

static void finish(struct delivery *delivery)
{
    if (delivery->claim_cas)
        send_to_witness(delivery, for_target(delivery, RECORD_DELETE, RECORD_CLAIM, delivery->claim_cas),
                        on_finished);
    else
        on_finished(delivery, NULL);
}

static void trim_list(struct delivery *delivery);

static void on_trimmed(void *context, const struct outcome *outcome)
{
    struct delivery *delivery = context;
    if (outcome->reply.kind == REPLY_EX && ++delivery->trims < TRIM_TRIES) {
        trim_list(delivery);
        return;
    }
    board_edit(delivery->witness, &delivery->backlog->target, 1);
    finish(delivery);
}

/*
 * Writers only append, so what has been delivered is still the list's start, unless another proxy has trimmed
 * it.
 */
static void on_list_read_again(void *context, const struct outcome *outcome)
{
    struct delivery *delivery = context;
    struct slice list = record_value(outcome), delivered = record_value(&delivery->list);
    if (outcome->reply.kind != REPLY_VA || !slice_starts_with(list, delivered)) {
        on_trimmed(delivery, outcome);
        return;
    }
    struct slice rest = slice_after(list, delivered.size);
    struct record_command command = for_target(delivery, rest.size ? RECORD_STORE : RECORD_DELETE,
                                               RECORD_LIST, record_number(outcome, 'c'));
    command.value = rest;
    command.expiry = RECORD_LIFE_SECONDS;
    send_to_witness(delivery, command, on_trimmed);
}

static void trim_list(struct delivery *delivery)
{
    send_to_witness(delivery, for_target(delivery, RECORD_FETCH, RECORD_LIST, 0), on_list_read_again);
}

static void send_claim(struct delivery *delivery, enum store_mode mode, struct fanout *fanout,
                       record_handler *on_end)
{
    struct record_command command = for_target(delivery, RECORD_STORE, RECORD_CLAIM, 0);
    command.mode = mode;
    command.expiry = CLAIM_LIFE_SECONDS;
    delivery->claimed_at = clock_now();
    record_send(delivery->witness, &command, fanout, on_end, delivery);
}

static void on_renewed(void *context, const struct outcome *outcome)
{
    ((struct delivery *)context)->claim_cas = record_number(outcome, 'c');
}

static void read_segments(struct fanout *fanout);

/* It has changed since it was read, so it must stay on the list. */
static void on_marked(void *context, const struct outcome *outcome)
{
    ((struct delivery *)context)->has_failed |= outcome->failure || outcome->reply.kind == REPLY_EX;
}

/* A damaged segment is deleted, so that its writer takes it for lost and stores its hints again. */
static void mark(struct delivery *delivery, const struct taken_segment *segment, enum segment_state state)
{
    send_in_fanout(delivery,
                   (struct record_command){ segment->is_damaged ? RECORD_DELETE : RECORD_STORE,
                                            RECORD_SEGMENT, segment->id, segment->cas, .flags = state,
                                            .expiry = DELIVERED_LIFE_SECONDS },
                   on_marked);
}

static void on_purged(void *context, enum segment_state reached)
{
    struct delivery *delivery = context;
    if (reached == SEGMENT_WAITING) {
        finish(delivery);
        return;
    }
    fanout_open(&delivery->fanout, read_segments);
    for (size_t i = 0; i < delivery->segment_count; i++) {
        if (delivery->segments[i].cas)
            mark(delivery, &delivery->segments[i], reached);
    }
    if (clock_now() - delivery->claimed_at >= RENEW_INTERVAL)
        send_claim(delivery, STORE_ALWAYS, &delivery->fanout, on_renewed);
    fanout_close(&delivery->fanout);
}

static void purge_segments(struct fanout *fanout)
{
    struct delivery *delivery = CONTAINER_OF(fanout, struct delivery, fanout);
    if (delivery->has_failed || delivery->lines.failed)
        finish(delivery);
    else
        purge_start(delivery->target, text_slice(&delivery->lines), on_purged, delivery);
}

/* Keeps the lines that are whole. Returns whether they all are. */
static bool take_lines(struct delivery *delivery, struct slice lines)
{
    bool is_whole = lines.size > 0 && lines.size <= SEGMENT_BYTES_MAX;
    lines.size = MIN(lines.size, (size_t)SEGMENT_BYTES_MAX);
    for (struct slice line; (line = line_next(&lines)).size;) {
        char key[HINT_LINE_MAX];
        if (hint_read(line, key, &(struct hint){ 0 }))
            text_add(&delivery->lines, (struct slice){ line.data, line.size + 1 });
        else
            is_whole = false;
    }
    return is_whole && lines.size == 0;
}

static void on_segment_read(void *context, const struct outcome *outcome)
{
    struct taken_segment *segment = context;
    struct delivery *delivery = segment->delivery;
    struct witness *witness = delivery->witness;
    delivery->has_failed |= record_has_failed(outcome) || witness->is_gone;
    if (delivery->has_failed || record_segment_state(outcome) != SEGMENT_WAITING)
        return;
    segment->cas = record_number(outcome, 'c');
    segment->is_damaged = !take_lines(delivery, record_value(outcome));
    if (!segment->is_damaged)
        return;
    counter_add(&coordinator_counters(witness->coordinator)->hints_lost, 1);
    log_limited(LOG_WARN,
                "pool %s: some hints on %s are missing or damaged; unless their writer or another witness "
                "has them, old values may be served",
                witness->coordinator->pool->config->name, witness->backend->address.text);
}

/* A full server may refuse the seal. The mark's token then shows whether the writer has added anything. */
static void seal_and_read(struct delivery *delivery, struct taken_segment *segment)
{
    send_in_fanout(delivery,
                   (struct record_command){ RECORD_STORE, RECORD_SEGMENT, segment->id, .mode = STORE_APPEND },
                   NULL);
    record_send(delivery->witness,
                &(struct record_command){ RECORD_FETCH, RECORD_SEGMENT, .id = segment->id },
                &delivery->fanout, on_segment_read, segment);
}

/* Of a segment that the list has twice, the second seal would spoil the first one's token. */
static bool is_taken(const struct delivery *delivery, uint64_t id)
{
    for (size_t i = 0; i < delivery->segment_count; i++) {
        if (delivery->segments[i].id == id)
            return true;
    }
    return false;
}

static void read_segments(struct fanout *fanout)
{
    struct delivery *delivery = CONTAINER_OF(fanout, struct delivery, fanout);
    if (delivery->has_failed || delivery->witness->is_gone || delivery->witness->coordinator->is_draining) {
        finish(delivery);
        return;
    }
    text_free(&delivery->lines);
    delivery->segment_count = 0;
    for (uint64_t id; delivery->segment_count < SEGMENTS_AT_ONCE && (id = list_next(&delivery->unread));) {
        if (!is_taken(delivery, id))
            delivery->segments[delivery->segment_count++] = (struct taken_segment){ delivery, .id = id };
    }
    if (delivery->segment_count == 0) {
        delivery->backlog->delivered_to = delivery->listed_at;
        trim_list(delivery);
        return;
    }
    fanout_open(&delivery->fanout, purge_segments);
    for (size_t i = 0; i < delivery->segment_count; i++)
        seal_and_read(delivery, &delivery->segments[i]);
    fanout_close(&delivery->fanout);
}

static void on_list_read(void *context, const struct outcome *outcome)
{
    struct delivery *delivery = context;
    outcome_keep(&delivery->list, outcome);
    delivery->has_failed = record_has_failed(&delivery->list);
    delivery->unread = record_value(&delivery->list);
    read_segments(&delivery->fanout);
}

static void read_list(struct delivery *delivery, record_handler *on_end)
{
    delivery->listed_at = clock_now();
    send_to_witness(delivery, for_target(delivery, RECORD_FETCH, RECORD_LIST, 0), on_end);
}

/* Segments are delivered in the list's order, so its last stands for them all. */
static void on_list_watched(void *context, const struct outcome *outcome)
{
    struct delivery *delivery = context;
    struct backlog *backlog = delivery->backlog;
    struct slice list = record_value(outcome);
    backlog->awaited_at = delivery->listed_at;
    for (uint64_t id; (id = list_next(&list));)
        backlog->awaited = id;
    if (!backlog->awaited && !record_has_failed(outcome))
        backlog->delivered_to = backlog->awaited_at;
    finish(delivery);
}

static void on_segment_watched(void *context, const struct outcome *outcome)
{
    struct delivery *delivery = context;
    struct backlog *backlog = delivery->backlog;
    bool is_delivered = record_segment_state(outcome) != SEGMENT_WAITING;
    if (is_delivered)
        backlog->delivered_to = MAX(backlog->delivered_to, backlog->awaited_at);
    if (is_delivered || outcome->reply.kind == REPLY_EN)
        backlog->awaited = 0;
    finish(delivery);
}

static void watch(struct delivery *delivery)
{
    struct backlog *backlog = delivery->backlog;
    if (backend_is_up(delivery->target->backend))
        finish(delivery);
    else if (backlog->awaited)
        send_to_witness(delivery,
                        (struct record_command){ RECORD_FLAGS, RECORD_SEGMENT, .id = backlog->awaited },
                        on_segment_watched);
    else
        read_list(delivery, on_list_watched);
}

static void on_claimed(void *context, const struct outcome *outcome);

/* A claim that lives longer than one can is damaged, and would hold up every proxy. */
static void on_claim_read(void *context, const struct outcome *outcome)
{
    struct item_summary claim;
    if (item_read_summary(&outcome->reply, &claim) &&
        (claim.seconds_left < 0 || claim.seconds_left > CLAIM_LIFE_SECONDS))
        send_claim(context, STORE_ALWAYS, NULL, on_claimed);
    else
        watch(context);
}

/* A server that has no room for this proxy's claim has none for another's. */
static void on_claimed(void *context, const struct outcome *outcome)
{
    struct delivery *delivery = context;
    delivery->claim_cas = record_number(outcome, 'c');
    if (outcome->failure)
        finish(delivery);
    else if (outcome->reply.kind == REPLY_NS)
        send_to_witness(delivery, for_target(delivery, RECORD_SUMMARY, RECORD_CLAIM, 0), on_claim_read);
    else
        read_list(delivery, on_list_read);
}

void delivery_start(struct witness *witness, struct backlog *backlog, struct witness *target)
{
    struct delivery *delivery = malloc(sizeof *delivery);
    if (!delivery)
        return;
    *delivery = (struct delivery){ witness_hold(witness), witness_hold(target), .backlog = backlog };
    backlog->is_busy = true;
    witness->coordinator->users++;
    witness->coordinator->deliveries++;
    send_claim(delivery, STORE_IF_ABSENT, NULL, on_claimed);
}
