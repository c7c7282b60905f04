/*
 * memcached cannot move an item in one step, so a move takes several:
 *
 *   fetch from every source -> add at the destination -> delete at the sources -> reconcile
 *
 * The key lock keeps this process's other requests away meanwhile, but not another proxy's. That proxy may
 * write or delete the key at the source just after the fetch. A plain copy and delete would then bring the
 * old value back, and destroy the new one.
 *
 * So the delete at the chosen source carries the CAS token that was fetched, and its reply decides. If it
 * succeeds, the value did not change during the move, and the copy is right. If the item has changed or gone,
 * the copy is rolled back, by its own token, and the worst result is a miss. If no reply comes, the copy
 * stays and the key is journaled at the source.
 *
 * Three cases leave this path:
 *
 * - The destination has the key already. That is usually a leftover from before an earlier resize, and the
 *   source's value replaces it, unless the plan says that the destination's is the true one. If the leftover
 *   changes meanwhile, the key is deleted there, so that an old value cannot replace a new one.
 * - The destination refuses the item, as a full one does with -M. The item stays on its source, and the
 *   command runs there unless it replaces the item.
 * - The item cannot be copied, as a lease cannot. It is only deleted.
 *
 * A source whose warm-up has stopped moving keys is never fetched from, and only gets the delete.
 *
 * In a scheduled resize other proxies are expected, and three things differ:
 *
 * - If no reply comes the copy is rolled back, since another proxy may have deleted the key meanwhile.
 * - Nothing at the destination is replaced. It may be the newer value, from a proxy that is cut off from the
 *   source. So it is deleted too, except with `copies`, where an owner that stays should have the key.
 * - A rollback deletes whatever is there, since another proxy may have appended to the copy or counted on it.
 */
#include "route/move.h"

#include "link/subrequest.h"
#include "route/barrier.h"
#include "route/dispatch.h"
#include "route/hints.h"

enum possession { MAY_HAVE_KEY, HAS_KEY, LACKS_KEY };

struct source {
    struct subrequest subrequest;
    struct move *move;
    struct move_source plan;
    enum possession possession;
};

struct move {
    struct route route;
    const struct command *command;
    move_handler *on_end;
    void *context;
    struct key_lock *lock;

    struct subrequest subrequest; /* to the destination */
    struct source *chosen;        /* the first source that has the key; `item` is from there */
    struct item item;
    bool is_shared;
    bool has_written; /* to the destination, or tried to */
    bool was_added;
    bool stays_on_source;
    bool has_changed;         /* on the chosen source, since it was fetched */
    uint64_t destination_cas; /* of the item that was added, or of the leftover in its way; or 0 */

    struct fanout fanout; /* over the sources */
    size_t count;
    struct source sources[];
};

static size_t move_size(size_t count)
{
    return sizeof(struct move) + count * sizeof(struct source);
}

static struct move *move_of(struct subrequest *to_destination)
{
    return CONTAINER_OF(to_destination, struct move, subrequest);
}

/*
 * For a source that may still have the key. After a write its value is old, and a later move must not bring
 * it back. If the source is up, the fault was the destination's. Returns whether the key was journaled there.
 */
static bool journal_if_write(struct backend *source, const struct command *command)
{
    if (command->writes && backend_is_up(source))
        backend_journal_exempt_key(source, command->key);
    else if (command->writes)
        backend_journal_key(source, command->key);
    return command->writes;
}

static void finish(struct move *move)
{
    struct move_result result = { .is_complete = !move->stays_on_source };
    for (struct source *source = move->sources; source < move->sources + move->count; source++) {
        if (source == move->chosen && move->stays_on_source)
            result.run_on_source = source->plan.backend;
        else if (source->possession != LACKS_KEY)
            result.is_complete &= journal_if_write(source->plan.backend, move->command);
    }
    if (move->has_written)
        hints_leave_for_copy(&move->route, move->command->key);
    item_drop(&move->item);
    move->on_end(move->context, result);
    heap_free(move, move_size(move->count));
}

static void send_to_destination(struct move *move, subrequest_handler *on_end)
{
    move->has_written |= move->subrequest.command.writes;
    route_next(&move->route, subrequest_prepare(&move->subrequest, on_end));
}

static void send_to_source(struct source *source, subrequest_handler *on_end)
{
    struct move *move = source->move;
    dispatch_to(&move->route, source->plan.backend,
                subrequest_prepare_in(&move->fanout, &source->subrequest, on_end));
}

static void on_reconciled(struct subrequest *subrequest, const struct outcome *outcome)
{
    finish(move_of(subrequest));
}

static void delete_at_destination(struct move *move)
{
    compose_delete(&move->subrequest.command, move->command->key);
    send_to_destination(move, on_reconciled);
}

/*
 * If the token did not fit, there is no telling a leftover from a newer write, and only a miss is safe. If
 * there was no room, the leftover may still be there.
 */
static void on_replaced(struct subrequest *subrequest, const struct outcome *outcome)
{
    struct move *move = move_of(subrequest);
    if (outcome->reply.kind == REPLY_EX || reply_is_error(outcome->reply.kind))
        delete_at_destination(move);
    else
        finish(move);
}

/*
 * A leftover with the source's own token may be the very same item, on one server with two addresses. The
 * move has then just deleted it, so it is stored again without a condition.
 */
static void replace_leftover(struct move *move)
{
    struct command *command = &move->subrequest.command;
    uint64_t cas = move->destination_cas;
    if (cas == 0 || cas == move->item.cas)
        compose_store(command, move->command->key, &move->item, STORE_ALWAYS);
    else
        compose_store_if_unchanged(command, move->command->key, &move->item, cas);
    send_to_destination(move, on_replaced);
}

/* For a scheduled resize: before it or after it. */
static bool has_copies(const struct move *move)
{
    const struct resize *resize = &move->route.pool->resize;
    return resize->from->copies > 1 || resize->to->copies > 1;
}

static void roll_back(struct move *move)
{
    compose_delete_if_unchanged(&move->subrequest.command, move->command->key, move->destination_cas);
    send_to_destination(move, on_reconciled);
}

static void reconcile(struct fanout *deletes)
{
    struct move *move = CONTAINER_OF(deletes, struct move, fanout);
    if (!move->chosen) {
        finish(move);
        return;
    }
    bool keeps_destination = move->is_shared && has_copies(move) && !move->item.is_uncopyable;
    bool must_replace = !move->was_added && !move->has_changed && move->chosen->plan.outranks_destination &&
                        !keeps_destination;
    bool must_roll_back = move->was_added && move->has_changed;
    if (!move->item.is_uncopyable && !move->has_changed)
        counter_add(&route_counters(&move->route)->keys_moved, 1);

    if (must_roll_back && !move->is_shared)
        roll_back(move);
    else if (must_roll_back || (must_replace && (move->item.is_uncopyable || move->is_shared)))
        delete_at_destination(move);
    else if (must_replace)
        replace_leftover(move);
    else
        finish(move);
}

/* A delete that fails has journaled the key at the source, which is as good as deleting it. */
static void on_deleted(struct subrequest *subrequest, const struct outcome *outcome)
{
    struct source *source = CONTAINER_OF(subrequest, struct source, subrequest);
    enum reply_kind kind = outcome->reply.kind;
    source->possession = kind == REPLY_EX || reply_is_error(kind) ? MAY_HAVE_KEY : LACKS_KEY;
    if (source == source->move->chosen)
        source->move->has_changed = outcome->failure ? source->move->is_shared : kind != REPLY_HD;
    else if (source->plan.is_only_deleted)
        counter_add(&route_counters(&source->move->route)->keys_deleted, reply_is_success(kind));
}

static void delete_at_sources(struct move *move)
{
    fanout_open(&move->fanout, reconcile);
    for (struct source *source = move->sources; source < move->sources + move->count; source++) {
        if (source->possession != HAS_KEY && !source->plan.is_only_deleted)
            continue;
        if (source == move->chosen)
            compose_delete_if_unchanged(&source->subrequest.command, move->command->key, move->item.cas);
        else
            compose_delete(&source->subrequest.command, move->command->key);
        send_to_source(source, on_deleted);
    }
    fanout_close(&move->fanout);
}

static void on_leftover_fetched(struct subrequest *subrequest, const struct outcome *outcome)
{
    struct move *move = move_of(subrequest);
    if (outcome->reply.kind == REPLY_VA)
        reply_find_number(&outcome->reply, 'c', &move->destination_cas);
    delete_at_sources(move);
}

/* For a destination that has the key already. */
static void handle_leftover(struct move *move)
{
    struct source *chosen = move->chosen;
    if (layout_has_owner(move->route.pool->layout, move->command->key, chosen->plan.backend)) {
        /*
         * Source and destination are one server. The plan missed that, since a host name had not resolved
         * yet.
         */
        chosen->possession = LACKS_KEY;
        finish(move);
    } else if (chosen->plan.outranks_destination && !move->is_shared) {
        compose_fetch(&move->subrequest.command, move->command->key);
        send_to_destination(move, on_leftover_fetched);
    } else {
        delete_at_sources(move);
    }
}

/*
 * For a destination that has refused the item. A command that replaces the item has no use for the old one,
 * and goes to the destination as usual. Any other runs on the source. If it writes, a leftover at the
 * destination would then be an old value, so that is deleted.
 */
static void leave_on_source(struct move *move)
{
    const struct command *command = move->command;
    move->stays_on_source = !verb_has_value(command->verb) || !command_is_unconditional(command);
    if (move->stays_on_source && command->writes)
        delete_at_destination(move);
    else
        finish(move);
}

static void on_added(struct subrequest *subrequest, const struct outcome *outcome)
{
    struct move *move = move_of(subrequest);
    move->was_added = outcome->reply.kind == REPLY_HD;
    if (move->was_added) {
        reply_find_number(&outcome->reply, 'c', &move->destination_cas);
        delete_at_sources(move);
    } else if (outcome->reply.kind == REPLY_NS) {
        handle_leftover(move);
    } else if (reply_is_error(outcome->reply.kind)) {
        leave_on_source(move);
    } else {
        finish(move);
    }
}

static void add_item(struct move *move)
{
    compose_store(&move->subrequest.command, move->command->key, &move->item, STORE_IF_ABSENT);
    send_to_destination(move, on_added);
}

static void on_peeked(struct subrequest *subrequest, const struct outcome *outcome)
{
    struct move *move = move_of(subrequest);
    if (outcome->reply.kind == REPLY_ME)
        handle_leftover(move);
    else if (outcome->failure || reply_is_error(outcome->reply.kind))
        finish(move);
    else
        add_item(move);
}

static void add_at_destination(struct fanout *fetches)
{
    struct move *move = CONTAINER_OF(fetches, struct move, fanout);
    if (!move->chosen || move->item.is_uncopyable) {
        delete_at_sources(move);
    } else if (move->chosen->plan.outranks_destination) {
        add_item(move);
    } else {
        /*
         * Peek first: an add that finds no room deletes the destination's item, which here is the true one.
         */
        compose_peek(&move->subrequest.command, move->command->key);
        send_to_destination(move, on_peeked);
    }
}

static void on_fetched(struct subrequest *subrequest, const struct outcome *outcome)
{
    struct source *source = CONTAINER_OF(subrequest, struct source, subrequest);
    struct move *move = source->move;
    if (!outcome->failure && !reply_is_error(outcome->reply.kind))
        source->possession = outcome->reply.kind == REPLY_VA ? HAS_KEY : LACKS_KEY;
    if (source->possession == HAS_KEY && (!move->chosen || source < move->chosen)) {
        key_lock_mark(move->lock);
        move->chosen = source;
        item_drop(&move->item);
        route_read_item(&move->route, &outcome->reply, &move->item);
    }
}

static void fetch_from_sources(struct move *move)
{
    fanout_open(&move->fanout, add_at_destination);
    for (struct source *source = move->sources; source < move->sources + move->count; source++) {
        if (source->plan.is_only_deleted)
            continue;
        compose_fetch(&source->subrequest.command, move->command->key);
        send_to_source(source, on_fetched);
    }
    fanout_close(&move->fanout);
}

void move_start(const struct route *route, const struct command *command, const struct move_plan *plan,
                move_handler *on_end, void *context)
{
    ASSERT(pool_ref_of(route->ref, route->pool)->older_have_drained &&
           (route->barriers_passed & BARRIER_FLUSH));
    struct move *move = plan->destination ? heap_alloc(move_size(plan->count)) : NULL;
    if (!move) {
        for (size_t i = 0; i < plan->count; i++)
            journal_if_write(plan->sources[i].backend, command);
        on_end(context, (struct move_result){ .is_complete = command->writes });
        return;
    }
    *move = (struct move){
        *route, command, on_end, context, plan->lock, .is_shared = plan->is_shared, .count = plan->count
    };
    for (size_t i = 0; i < plan->count; i++)
        move->sources[i] =
            (struct source){ .move = move, .plan = plan->sources[i], .possession = MAY_HAVE_KEY };
    fetch_from_sources(move);
}
