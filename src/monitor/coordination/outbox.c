/*
 * Stores this proxy's hints, and watches them until they are delivered. One batch is stored at a time, and
 * the hints that come meanwhile make up the next, so a busy proxy sends few large requests.
 *
 * A witness can lose what it has, so each probe interval some segments are polled. One that is delivered is
 * forgotten, and one that has too few copies left is stored again. While polls bring news, more follow at
 * once.
 */
#include "monitor/coordination/mailbox.h"
#include "topology/pool_drain.h"

enum { POLLED_WHEN_QUIET = 4, POLLED_AFTER_NEWS = 64, REPUBLISHED_AT_ONCE = 64, HINTS_IN_BATCH_MAX = 4096 };

struct outbox {
    struct coordinator *coordinator;
    struct keymap mailboxes; /* by target */
    struct hint_list waiting;

    bool is_storing;
    struct hint_list storing;
    struct segment_list batch;
    struct fanout stores;

    bool is_polling, has_news, must_review;
    struct segment_list polled;
    struct fanout polls;
    micros poll_at;
};

struct outbox *outbox_new(struct coordinator *coordinator)
{
    struct outbox *outbox = malloc(sizeof *outbox);
    if (!outbox)
        return NULL;
    *outbox = (struct outbox){ .coordinator = coordinator };
    keymap_init(&outbox->mailboxes);
    STAILQ_INIT(&outbox->waiting);
    STAILQ_INIT(&outbox->storing);
    STAILQ_INIT(&outbox->batch);
    STAILQ_INIT(&outbox->polled);
    return outbox;
}

void outbox_add(struct outbox *outbox, struct queued_hint *hint)
{
    const struct topology *topology = outbox->coordinator->directory->topology;
    const struct pool *pool = outbox->coordinator->pool;
    if (pool->catches_up && !pool_has_drained(topology, topology->current, pool))
        mailbox_journal_if_foreign(outbox->coordinator, hint);
    STAILQ_INSERT_TAIL(&outbox->waiting, hint, next);
}

static struct queued_hint *take_hint(struct hint_list *list)
{
    struct queued_hint *hint = STAILQ_FIRST(list);
    if (hint)
        STAILQ_REMOVE_HEAD(list, next);
    return hint;
}

/* Returns NULL if memory runs out. */
static struct mailbox *mailbox_for(struct outbox *outbox, uint64_t target)
{
    struct keymap_entry *entry = keymap_add(&outbox->mailboxes, SLICE_OF_OBJECT(target));
    if (entry && !entry->pointer)
        entry->pointer = mailbox_new(outbox->coordinator, target);
    struct mailbox *mailbox = entry ? entry->pointer : NULL;
    if (entry && !mailbox)
        keymap_remove(&outbox->mailboxes, entry);
    return mailbox;
}

/*
 * A hint whose segment has closed under it goes first into the next batch, and its request goes on waiting.
 */
static void on_batch_stored(struct fanout *fanout)
{
    struct outbox *outbox = CONTAINER_OF(fanout, struct outbox, stores);
    struct hint_list again = STAILQ_HEAD_INITIALIZER(again);
    for (struct queued_hint *hint; (hint = take_hint(&outbox->storing));) {
        if (outbox->coordinator->pool && !mailbox_confirm(mailbox_for(outbox, hint->target), hint))
            STAILQ_INSERT_TAIL(&again, hint, next);
        else
            queued_hint_free(hint);
    }
    STAILQ_CONCAT(&again, &outbox->waiting);
    STAILQ_CONCAT(&outbox->waiting, &again);
    for (struct segment *segment; (segment = STAILQ_FIRST(&outbox->batch));) {
        STAILQ_REMOVE_HEAD(&outbox->batch, in_batch);
        segment->is_in_batch = false;
        mailbox_settle(segment);
    }
    outbox->is_storing = false;
    coordinator_wake(outbox->coordinator);
}

static void take_waiting_hints(struct outbox *outbox)
{
    struct queued_hint *hint;
    for (size_t i = 0; i < HINTS_IN_BATCH_MAX && (hint = take_hint(&outbox->waiting)); i++) {
        struct mailbox *mailbox = mailbox_for(outbox, hint->target);
        if (mailbox && mailbox_add(mailbox, hint, &outbox->batch)) {
            STAILQ_INSERT_TAIL(&outbox->storing, hint, next);
            continue;
        }
        counter_add(&coordinator_counters(outbox->coordinator)->hints_lost, 1);
        log_limited(LOG_WARN,
                    "pool %s: hints are being dropped, since more are undelivered than journal_limit allows "
                    "or memory has run out",
                    outbox->coordinator->pool->config->name);
        queued_hint_free(hint);
    }
}

/* Returns how many more segments may be stored again now. */
static size_t republish_unsafe(struct outbox *outbox, struct mailbox *mailbox, size_t room)
{
    size_t wanted = mailbox->segment_count ? witnesses_choose(outbox->coordinator, mailbox->target).count : 0;
    struct segment *segment = TAILQ_FIRST(&mailbox->segments), *next;
    for (size_t left = mailbox->segment_count; room && left; left--, segment = next) {
        next = TAILQ_NEXT(segment, in_mailbox);
        if (segment->is_in_batch || !segment->live || segment->state != SEGMENT_WAITING ||
            segment_safe_copies(segment) >= wanted)
            continue;
        mailbox_republish(segment, &outbox->batch);
        room--;
    }
    return room;
}

static size_t count_unstored(const struct mailbox *mailbox)
{
    size_t count = 0;
    const struct segment *segment;
    TAILQ_FOREACH(segment, &mailbox->segments, in_mailbox)
        count += segment_is_stored(segment) || segment->is_in_batch ? 0 : segment->live;
    return count;
}

/* The hints for a backend that has left the pool go with it, as its journal does. */
static bool is_needed(const struct outbox *outbox, const struct mailbox *mailbox)
{
    return mailbox->segment_count && (coordinator_find(outbox->coordinator, mailbox->target) ||
                                      outbox->coordinator->pool->standing->value != STANDING_CURRENT);
}

/* For when no batch is under way. */
static void review(struct outbox *outbox)
{
    size_t room = REPUBLISHED_AT_ONCE, unstored = 0;
    for (struct keymap_entry *next, *entry = TAILQ_FIRST(&outbox->mailboxes.entries); entry; entry = next) {
        next = TAILQ_NEXT(entry, order);
        struct mailbox *mailbox = entry->pointer;
        struct witness *target = coordinator_find(outbox->coordinator, mailbox->target);
        if (target)
            target->backend->journal.has_grace = mailbox_is_moving(mailbox);
        if (is_needed(outbox, mailbox)) {
            room = republish_unsafe(outbox, mailbox, room);
            unstored += count_unstored(mailbox);
        } else if (!outbox->is_polling) {
            mailbox_free(mailbox);
            keymap_remove(&outbox->mailboxes, entry);
        }
    }
    outbox->must_review = room < REPUBLISHED_AT_ONCE;
    coordination_of(outbox->coordinator)->hints_unstored = unstored;
}

static void store_batch(struct outbox *outbox)
{
    if (outbox->must_review)
        review(outbox);
    take_waiting_hints(outbox);
    if (STAILQ_EMPTY(&outbox->batch))
        return;
    outbox->is_storing = true;
    fanout_open(&outbox->stores, on_batch_stored);
    struct segment *segment;
    STAILQ_FOREACH(segment, &outbox->batch, in_batch)
        segment_store(segment, outbox->coordinator, &outbox->stores);
    fanout_close(&outbox->stores);
}

/* A segment that is in a batch may have a hint that its delivery lacked, so a later poll decides. */
static void on_polled(struct fanout *fanout)
{
    struct outbox *outbox = CONTAINER_OF(fanout, struct outbox, polls);
    outbox->is_polling = false;
    for (struct segment *segment; (segment = STAILQ_FIRST(&outbox->polled));) {
        STAILQ_REMOVE_HEAD(&outbox->polled, in_poll);
        segment->is_in_poll = false;
        outbox->has_news |= segment->has_news;
        segment->has_news = false;
        if (segment->state != SEGMENT_WAITING && !segment->is_in_batch && outbox->coordinator->pool)
            mailbox_forget_delivered(segment);
        mailbox_settle(segment);
    }
    outbox->must_review = true;
    coordinator_wake(outbox->coordinator);
}

static void poll_mailbox(struct outbox *outbox, struct mailbox *mailbox, size_t most)
{
    for (size_t left = MIN(most, mailbox->segment_count); left; left--) {
        struct segment *segment = TAILQ_FIRST(&mailbox->segments);
        TAILQ_REMOVE(&mailbox->segments, segment, in_mailbox);
        TAILQ_INSERT_TAIL(&mailbox->segments, segment, in_mailbox);
        segment->is_in_poll = true;
        STAILQ_INSERT_TAIL(&outbox->polled, segment, in_poll);
        segment_poll(segment, &outbox->polls);
    }
}

static void poll_some(struct outbox *outbox)
{
    size_t most = outbox->has_news ? POLLED_AFTER_NEWS : POLLED_WHEN_QUIET;
    outbox->has_news = false;
    outbox->is_polling = true;
    outbox->poll_at = clock_now() + outbox->coordinator->pool->config->probe_interval;
    fanout_open(&outbox->polls, on_polled);
    struct keymap_entry *entry;
    TAILQ_FOREACH(entry, &outbox->mailboxes.entries, order)
        poll_mailbox(outbox, entry->pointer, most);
    fanout_close(&outbox->polls);
}

/* Ends the waits for hints that were queued up to that time. Returns when the next one was queued, or 0. */
static micros end_waits(struct outbox *outbox, micros queued_by)
{
    struct hint_list *lists[] = { &outbox->storing, &outbox->waiting };
    for (size_t i = 0; i < COUNT_OF(lists); i++) {
        struct queued_hint *hint;
        STAILQ_FOREACH(hint, lists[i], next) {
            if (hint->wait && hint->queued_at > queued_by)
                return hint->queued_at;
            queued_hint_end_wait(hint);
        }
    }
    return 0;
}

void outbox_end_waits(struct outbox *outbox)
{
    end_waits(outbox, INT64_MAX);
}

static void publish_count(const struct outbox *outbox)
{
    size_t count = 0;
    const struct keymap_entry *entry;
    TAILQ_FOREACH(entry, &outbox->mailboxes.entries, order)
        count += ((const struct mailbox *)entry->pointer)->hints.count;
    coordination_of(outbox->coordinator)->hints_waiting = count;
}

micros outbox_advance(struct outbox *outbox)
{
    micros now = clock_now(), timeout = outbox->coordinator->pool->config->timeout;
    if (!outbox->is_storing)
        store_batch(outbox);
    publish_count(outbox);
    bool may_poll = outbox->mailboxes.count && !outbox->is_polling && !outbox->coordinator->is_draining;
    if (may_poll && (outbox->has_news || now >= outbox->poll_at))
        poll_some(outbox);
    micros oldest = end_waits(outbox, now - timeout);
    micros due = MIN(oldest ? oldest + timeout : INT64_MAX, may_poll ? outbox->poll_at : INT64_MAX);
    if (!outbox->is_storing && !STAILQ_EMPTY(&outbox->waiting))
        due = now;
    return due == INT64_MAX ? 0 : MAX(due - now, 1);
}

void outbox_follow(struct outbox *outbox)
{
    outbox->must_review = true;
    struct keymap_entry *entry;
    TAILQ_FOREACH(entry, &outbox->mailboxes.entries, order)
        mailbox_journal_foreign_hints(entry->pointer);
    const struct queued_hint *hint;
    STAILQ_FOREACH(hint, &outbox->waiting, next)
        mailbox_journal_if_foreign(outbox->coordinator, hint);
}

bool outbox_is_busy(const struct outbox *outbox)
{
    return outbox->is_storing || !STAILQ_EMPTY(&outbox->waiting);
}

void outbox_close(struct outbox *outbox)
{
    size_t unstored = 0;
    struct keymap_entry *entry;
    TAILQ_FOREACH(entry, &outbox->mailboxes.entries, order)
        unstored += count_unstored(entry->pointer);
    outbox_end_waits(outbox);
    for (struct queued_hint *hint; (hint = take_hint(&outbox->waiting)); unstored++)
        queued_hint_free(hint);
    if (unstored)
        log_warn(
            "pool %s: %zu hint%s lost, since no witness could be reached; other proxies may serve old values",
            outbox->coordinator->pool->config->name, unstored, unstored == 1 ? " is" : "s are");
    counter_add(&coordinator_counters(outbox->coordinator)->hints_lost, unstored);
    coordination_of(outbox->coordinator)->hints_waiting = 0;
    coordination_of(outbox->coordinator)->hints_unstored = 0;
}

void outbox_free(struct outbox *outbox)
{
    if (!outbox)
        return;
    struct keymap_entry *entry;
    TAILQ_FOREACH(entry, &outbox->mailboxes.entries, order)
        mailbox_free(entry->pointer);
    keymap_clear(&outbox->mailboxes);
    free(outbox);
}
