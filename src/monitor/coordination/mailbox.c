#include "monitor/coordination/mailbox.h"

#include "protocol/words.h"

enum {
    PROBES_OF_PATIENCE = 10,
    LINES_PER_KEY = 2, /* a key can have one hint for a store and one for a delete */
};

struct kept_hint {
    struct segment *segment;
    uint64_t sequence; /* as in a queued hint */
    bool is_foreign;
};

struct mailbox *mailbox_new(struct coordinator *coordinator, uint64_t target)
{
    struct mailbox *mailbox = malloc(sizeof *mailbox);
    if (!mailbox)
        return NULL;
    *mailbox = (struct mailbox){ coordinator, target, .progress_at = clock_now() };
    keymap_init(&mailbox->hints);
    TAILQ_INIT(&mailbox->segments);
    return mailbox;
}

void mailbox_free(struct mailbox *mailbox)
{
    struct keymap_entry *entry;
    TAILQ_FOREACH(entry, &mailbox->hints.entries, order)
        free(entry->pointer);
    keymap_clear(&mailbox->hints);
    for (struct segment *segment; (segment = TAILQ_FIRST(&mailbox->segments));) {
        TAILQ_REMOVE(&mailbox->segments, segment, in_mailbox);
        segment_free(segment);
    }
    free(mailbox);
}

void mailbox_settle(struct segment *segment)
{
    struct mailbox *mailbox = segment->mailbox;
    if (segment->live || segment->is_in_batch || segment->is_in_poll)
        return;
    if (mailbox->open == segment)
        mailbox->open = NULL;
    TAILQ_REMOVE(&mailbox->segments, segment, in_mailbox);
    mailbox->segment_count--;
    segment_free(segment);
}

static void join_batch(struct segment *segment, struct segment_list *batch)
{
    if (!segment->is_in_batch)
        STAILQ_INSERT_TAIL(batch, segment, in_batch);
    segment->is_in_batch = true;
}

/* Returns the segment that has the line now, or NULL if memory runs out. */
static struct segment *append(struct mailbox *mailbox, struct slice line, struct segment_list *batch)
{
    struct segment *segment = mailbox->open;
    if (!segment || segment->is_closed || segment->text.failed ||
        segment->text.size + line.size >= SEGMENT_BYTES_MAX) {
        segment = mailbox->open = segment_new(mailbox, mailbox->target);
        if (!segment)
            return NULL;
        TAILQ_INSERT_TAIL(&mailbox->segments, segment, in_mailbox);
        mailbox->segment_count++;
    }
    join_batch(segment, batch);
    text_printf(&segment->text, "%.*s\n", (int)line.size, line.data);
    return segment->text.failed ? NULL : segment;
}

/* If memory runs out, the hint stays where it was. */
static bool move_to_open_segment(struct mailbox *mailbox, struct keymap_entry *entry,
                                 struct segment_list *batch)
{
    struct kept_hint *kept = entry->pointer;
    struct segment *from = kept->segment, *to = append(mailbox, entry->key, batch);
    if (!to)
        return false;
    kept->segment = to;
    to->live++;
    if (from)
        from->live--;
    return true;
}

static void forget(struct mailbox *mailbox, struct keymap_entry *entry)
{
    struct kept_hint *kept = entry->pointer;
    if (kept && kept->segment)
        kept->segment->live--;
    free(kept);
    keymap_remove(&mailbox->hints, entry);
}

bool mailbox_is_moving(const struct mailbox *mailbox)
{
    micros patience =
        PROBES_OF_PATIENCE * mailbox->coordinator->pool->config->probe_interval + CLAIM_LIFE_SECONDS * SECOND;
    return mailbox->hints.count == 0 || clock_now() - mailbox->progress_at < patience;
}

static bool has_room(const struct mailbox *mailbox)
{
    size_t limit = mailbox->coordinator->pool->config->journal_limit +
                   (mailbox_is_moving(mailbox) ? JOURNAL_GRACE_KEYS : 0);
    return mailbox->hints.count < LINES_PER_KEY * limit;
}

static struct slice line_of(const struct queued_hint *hint)
{
    return (struct slice){ hint->line, hint->size };
}

static bool is_foreign(const struct queued_hint *hint)
{
    return hint->pool != 0;
}

bool mailbox_add(struct mailbox *mailbox, const struct queued_hint *hint, struct segment_list *batch)
{
    if (mailbox->hints.count == 0)
        mailbox->progress_at = clock_now();
    struct keymap_entry *entry = !hint->has_key || has_room(mailbox)
                                     ? keymap_add(&mailbox->hints, line_of(hint))
                                     : keymap_find(&mailbox->hints, line_of(hint));
    if (!entry)
        return false;
    if (!entry->pointer)
        entry->pointer = calloc(1, sizeof(struct kept_hint));
    struct kept_hint *kept = entry->pointer;
    struct segment *before = kept ? kept->segment : NULL;
    if (before && !before->is_closed) {
        join_batch(before, batch);
    } else if (!kept || !move_to_open_segment(mailbox, entry, batch)) {
        if (!before)
            forget(mailbox, entry);
        return false;
    }
    if (before)
        mailbox_settle(before);
    kept->is_foreign = is_foreign(hint);
    return true;
}

/*
 * Only now does it stand for the journal's entry. An earlier delivery of its segment was not for this write.
 */
bool mailbox_confirm(struct mailbox *mailbox, const struct queued_hint *hint)
{
    const struct keymap_entry *entry = keymap_find(&mailbox->hints, line_of(hint));
    struct kept_hint *kept = entry ? entry->pointer : NULL;
    if (kept && kept->segment->is_closed)
        return false;
    if (kept)
        kept->sequence = MAX(kept->sequence, hint->sequence);
    return true;
}

/*
 * Takes the next of the segment's lines whose hint has not gone on to another. Returns NULL after the last.
 */
static struct keymap_entry *next_live(const struct segment *segment, struct slice *rest)
{
    for (struct slice line; (line = line_next(rest)).size;) {
        struct keymap_entry *entry = keymap_find(&segment->mailbox->hints, line);
        if (entry && ((struct kept_hint *)entry->pointer)->segment == segment)
            return entry;
    }
    return NULL;
}

void mailbox_republish(struct segment *segment, struct segment_list *batch)
{
    struct slice rest = text_slice(&segment->text);
    segment->is_closed = true;
    for (struct keymap_entry *entry; (entry = next_live(segment, &rest));)
        move_to_open_segment(segment->mailbox, entry, batch);
    mailbox_settle(segment);
}

/* `key` gets the key's bytes. */
static struct journal_entry entry_for(struct slice line, char key[HINT_LINE_MAX])
{
    struct hint hint = { 0 };
    hint_read(line, key, &hint);
    return (struct journal_entry){ .is_flush = !hint_has_key(&hint), .key = hint.key, hint.flush_time };
}

void mailbox_forget_delivered(struct segment *segment)
{
    struct mailbox *mailbox = segment->mailbox;
    struct witness *target = coordinator_find(mailbox->coordinator, mailbox->target);
    struct slice rest = text_slice(&segment->text);
    mailbox->progress_at = clock_now();
    for (struct keymap_entry *entry; (entry = next_live(segment, &rest));) {
        char key[HINT_LINE_MAX];
        struct journal_entry delivered = entry_for(entry->key, key);
        delivered.sequence = ((const struct kept_hint *)entry->pointer)->sequence;
        if (target && segment->state == SEGMENT_DELIVERED)
            journal_remove_delivered(&target->backend->journal, &delivered);
        forget(mailbox, entry);
    }
}

static void journal_line(const struct witness *target, struct slice line)
{
    char key[HINT_LINE_MAX];
    struct journal_entry missed = entry_for(line, key);
    missed.is_exempt = true;
    journal_peers_add(&target->backend->journal_peers, &missed);
}

void mailbox_journal_foreign_hints(struct mailbox *mailbox)
{
    struct witness *target = coordinator_find(mailbox->coordinator, mailbox->target);
    for (struct keymap_entry *entry = TAILQ_FIRST(&mailbox->hints.entries); target && entry;
         entry = TAILQ_NEXT(entry, order)) {
        struct kept_hint *kept = entry->pointer;
        if (kept->is_foreign)
            journal_line(target, entry->key);
        kept->is_foreign = false;
    }
}

void mailbox_journal_if_foreign(const struct coordinator *coordinator, const struct queued_hint *hint)
{
    const struct witness *target = is_foreign(hint) ? coordinator_find(coordinator, hint->target) : NULL;
    if (target)
        journal_line(target, line_of(hint));
}
