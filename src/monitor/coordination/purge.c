/*
 * Carries out some hints for one target. Deleting the key there is not always enough:
 *
 * - The write may have gone to a stand-in, whose value grows old as soon as any proxy writes to the target.
 * - Until now, other proxies have trusted the target's old value. A move or a fill may have copied it to the
 *   key's other holders, and one may be doing so at this moment.
 *
 * So a purge has three rounds. The first deletes at the target, and the purge ends if that fails. The second
 * deletes at stand-ins and other holders. The third repeats both, for a copy that was made between two
 * deletes. A backend that this proxy lacks or cannot reach in those gets hints of its own, but only once, or
 * two proxies that each reach one holder would pass a key back and forth.
 */
#include "monitor/coordination/private.h"
#include "monitor/repair.h"
#include "protocol/words.h"
#include "topology/holders.h"

/*
 * For this many probes after an outage, hints from it are still coming from the proxies that were slow to see
 * its end.
 */
enum { PROBES_AFTER_OUTAGE = 8 };

enum round { ROUND_TARGET, ROUND_OTHERS, ROUND_AGAIN, ROUND_COUNT };

/* What is to be deleted on one backend. */
struct part {
    struct purge *purge;
    uint64_t id;
    struct journal keys; /* only as a set */
    bool may_pass_on, is_missed;
};

struct purge {
    struct witness *target;
    purge_handler *on_end;
    void *context;
    struct keymap parts; /* by their ids and `may_pass_on` */
    size_t hint_count;
    bool may_pass_on; /* of the hint that is being added */
    bool may_have_spread, has_failed, was_refused;
    enum round round;
    struct fanout fanout;
    struct hint_wait wait;
};

static const struct pool *pool_of(const struct purge *purge)
{
    return purge->target->coordinator->pool;
}

static void add_entry(struct purge *purge, uint64_t id, const struct journal_entry *entry)
{
    const uint64_t name[] = { id, purge->may_pass_on };
    struct keymap_entry *found = keymap_add(&purge->parts, SLICE_OF_OBJECT(name));
    struct part *part = found ? found->pointer : NULL;
    if (found && !part && (part = found->pointer = calloc(1, sizeof *part))) {
        part->purge = purge;
        part->id = id;
        part->may_pass_on = purge->may_pass_on;
        journal_init(&part->keys, NULL);
        journal_configure(&part->keys, SIZE_MAX, false);
    }
    purge->has_failed |= !part || !journal_add(&part->keys, entry);
}

/*
 * No proxy could copy from a backend that none could reach, so such an outage need not cost the other holders
 * their keys. This proxy cannot know that, and goes by what it has seen itself.
 */
static bool returns_from_outage(const struct backend *backend)
{
    micros fault = MAX(backend->failed_at, backend->hints.reconnected_at);
    return fault &&
           (!backend_is_up(backend) || clock_now() - fault < PROBES_AFTER_OUTAGE * backend->probe_interval);
}

static void add_other_holder(struct purge *purge, uint64_t id, const struct journal_entry *entry)
{
    if (id == purge->target->id)
        return;
    purge->may_have_spread = true;
    add_entry(purge, id, entry);
}

/* Before a resize begins nothing is copied from a next owner, so a hint for one spares the present owners. */
static void add_other_holders(struct purge *purge, const struct journal_entry *entry)
{
    const struct pool *pool = pool_of(purge);
    struct standing_state *standing = pool->standing;
    struct holders holders;
    holders_find(&holders, pool, entry->key);
    struct foreign_owners foreign = { 0 };
    if (standing->value >= STANDING_IMMINENT)
        foreign = standing_state_compare(standing, pool->layout, entry->key);
    bool is_holder = false;
    for (size_t i = 0; i < holders.first_next; i++)
        is_holder |= holders.at[i] == purge->target->backend;
    for (size_t i = 0; standing->value == STANDING_MISSED && i < foreign.count; i++)
        is_holder |= foreign.ids[i] == purge->target->id;
    for (size_t i = 0; is_holder && i < holders.count; i++)
        add_other_holder(purge, holders.at[i]->hints.id, entry);
    for (size_t i = 0; is_holder && i < foreign.count; i++)
        add_other_holder(purge, foreign.ids[i], entry);
}

/*
 * A backend that is joining has not been, and its hints can be from an earlier time in the pool, days ago.
 * But in a file's resize that is about to begin, a proxy whose clock is ahead may be using it.
 */
static bool may_have_been_copied_from(const struct pool *pool, const struct backend *target)
{
    bool is_source =
        layout_lists(pool->layout, target) ||
        (!pool->config->discover && resize_time_left(&pool->resize) < RESIZE_CLOSING_SECONDS * SECOND);
    for (size_t i = 0; i < pool->warmups.count; i++)
        is_source |= layout_lists(pool->warmups.at[i].from, target);
    return is_source && pool->chain.copies_items;
}

/*
 * With `discover`, a stand-in may own the key by now. A proxy that wrote to the target after this hint would
 * have delivered it, so the stand-in's value is the latest.
 */
static bool has_become_owner(const struct purge *purge, const struct hint *hint)
{
    const struct pool *pool = pool_of(purge);
    struct owners owners = pool->config->discover ? layout_owners(pool->layout, hint->key) : NO_OWNERS;
    bool is_owner = false;
    for (size_t i = 0; i < owners.count; i++)
        is_owner |= owners.at[i]->hints.id == hint->stand_in;
    return is_owner && !owners_include(&owners, purge->target->backend);
}

static void add_other_backends(struct purge *purge, const struct journal_entry *flush)
{
    const struct pool *pool = pool_of(purge);
    bool may_have_spread = may_have_been_copied_from(pool, purge->target->backend);
    for (size_t i = 0; may_have_spread && i < pool->backend_count; i++)
        add_entry(purge, pool->backends[i].backend->hints.id, flush);
}

static void add_hint(struct purge *purge, const struct hint *hint)
{
    const struct journal_entry entry = { .is_flush = !hint_has_key(hint),
                                         .key = hint->key,
                                         .flush_time = hint->flush_time };
    bool was_out_of_reach = returns_from_outage(purge->target->backend);
    purge->hint_count++;
    purge->may_pass_on = hint->kind != HINT_PASSED;
    add_entry(purge, purge->target->id, &entry);
    if (hint->stand_in && !has_become_owner(purge, hint))
        add_entry(purge, hint->stand_in, &entry);
    if (hint_has_key(hint) && (hint->kind != HINT_STORE || !was_out_of_reach))
        add_other_holders(purge, &entry);
    else if (hint->kind == HINT_FLUSH && !was_out_of_reach)
        add_other_backends(purge, &entry);
}

static void finish(struct purge *purge)
{
    bool is_done = !purge->has_failed && !purge->target->is_gone;
    if (is_done)
        counter_add(&coordinator_counters(purge->target->coordinator)->hints_delivered, purge->hint_count);
    struct keymap_entry *entry;
    TAILQ_FOREACH(entry, &purge->parts.entries, order) {
        if (entry->pointer)
            journal_destroy(&((struct part *)entry->pointer)->keys);
        free(entry->pointer);
    }
    keymap_clear(&purge->parts);
    enum segment_state reached = purge->was_refused ? SEGMENT_GIVEN_UP : SEGMENT_DELIVERED;
    purge->on_end(purge->context, is_done ? reached : SEGMENT_WAITING);
    free(purge);
}

static void on_hints_stored(struct task *task)
{
    finish(CONTAINER_OF(task, struct purge, wait.on_done));
}

/* A flush that is passed on is for that backend alone. */
static bool pass_on(struct part *part, const struct journal_entry *entry)
{
    struct coordinator *coordinator = part->purge->target->coordinator;
    struct hint_queue *queue = &coordinator->directory->topology->hints;
    struct witness *other = coordinator_find(coordinator, part->id);
    const struct hint hint = { entry->is_flush ? HINT_OVERFLOW : HINT_PASSED, entry->key,
                               .flush_time = entry->flush_time };
    if (!other)
        return hint_queue_add(queue, (struct hint_address){ coordinator->id, .target = part->id }, &hint,
                              &part->purge->wait);
    journal_peers_add(&other->backend->journal_peers, entry);
    return hint_queue_add_for(queue, other->backend, &hint, &part->purge->wait);
}

static void pass_on_missed_parts(struct purge *purge)
{
    hint_wait_open(&purge->wait, purge->target->coordinator->loop, on_hints_stored);
    struct keymap_entry *entry;
    TAILQ_FOREACH(entry, &purge->parts.entries, order) {
        struct part *part = entry->pointer;
        if (!part->is_missed || !part->may_pass_on)
            continue;
        struct journal_batch *batch = journal_list(&part->keys, JOURNAL_ALL, SIZE_MAX);
        purge->has_failed |= !batch;
        for (size_t i = 0; batch && i < batch->count; i++)
            purge->has_failed |= !pass_on(part, &batch->entries[i]);
        free(batch);
    }
    if (hint_wait_close(&purge->wait))
        finish(purge);
}

/* A key that a backend refuses to delete is given up, or it would keep that backend down for ever. */
static void on_part_end(void *context, enum repair_result result)
{
    struct part *part = context;
    struct purge *purge = part->purge;
    part->is_missed = result == REPAIR_FAILED;
    purge->has_failed |= part->is_missed && part->id == purge->target->id;
    purge->was_refused |= result == REPAIR_REFUSED;
    if (result == REPAIR_REFUSED && !purge->target->is_gone)
        counter_add(&coordinator_counters(purge->target->coordinator)->hints_lost, 1);
    fanout_end_one(&purge->fanout);
}

/* The entries lose their numbers, which the repair would take for those of the backend's own journal. */
static void start_part(struct part *part)
{
    struct purge *purge = part->purge;
    struct coordinator *coordinator = purge->target->coordinator;
    struct witness *witness = coordinator_find(coordinator, part->id);
    bool is_reachable = witness && (backend_is_up(witness->backend) || witness->backend->hints.answers_since);
    struct journal_batch *batch = is_reachable ? journal_list(&part->keys, JOURNAL_ALL, SIZE_MAX) : NULL;
    for (size_t i = 0; batch && i < batch->count; i++)
        batch->entries[i].sequence = 0;
    fanout_add(&purge->fanout);
    if (!batch || !repair_start(witness->backend, coordinator->loop, batch, on_part_end, part))
        on_part_end(part, REPAIR_FAILED);
}

static void start_round(struct fanout *fanout)
{
    struct purge *purge = CONTAINER_OF(fanout, struct purge, fanout);
    enum round round = purge->round++;
    if (purge->has_failed || purge->target->is_gone) {
        finish(purge);
        return;
    }
    if (round == (purge->may_have_spread ? ROUND_COUNT : ROUND_AGAIN)) {
        pass_on_missed_parts(purge);
        return;
    }
    fanout_open(&purge->fanout, start_round);
    struct keymap_entry *entry;
    TAILQ_FOREACH(entry, &purge->parts.entries, order) {
        struct part *part = entry->pointer;
        bool is_target = part->id == purge->target->id;
        if (!part->is_missed && (round == ROUND_AGAIN || is_target == (round == ROUND_TARGET)))
            start_part(part);
    }
    fanout_close(&purge->fanout);
}

void purge_start(struct witness *target, struct slice lines, purge_handler *on_end, void *context)
{
    struct purge *purge = target->is_gone ? NULL : malloc(sizeof *purge);
    if (!purge) {
        on_end(context, SEGMENT_WAITING);
        return;
    }
    *purge = (struct purge){ target, on_end, .context = context };
    keymap_init(&purge->parts);
    for (struct slice line; (line = line_next(&lines)).size;) {
        char key[HINT_LINE_MAX];
        struct hint hint;
        if (hint_read(line, key, &hint))
            add_hint(purge, &hint);
    }
    start_round(&purge->fanout);
}
