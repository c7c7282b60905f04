/*
 * Chooses the decider, which is the copy that answers a request, and fills it from a later one if it lacks
 * the item.
 */
#include "route/copies_private.h"

static void fetch_after(struct copy *copy);

static void replace_decider(struct copies_request *copies, const struct outcome *failed)
{
    if (copies->answer.failure)
        copies->answer.failure = failed->failure;
    copy_exclude(copies->decider);
    copies_decide(copies);
}

/* Only this copy now tells readers that someone is refreshing the item, so other zones must read it too. */
static bool has_given_lease(const struct copies_request *copies, const struct reply *reply)
{
    return copies_span_zones(copies) && command_has_flag(copies->original->command, 'R') &&
           reply_is_success(reply->kind) && reply_has_flag(reply, 'W');
}

static void on_answer(struct subrequest *subrequest, const struct outcome *outcome)
{
    struct copies_request *copies = copy_of(subrequest)->parent;
    enum reply_kind kind = outcome->reply.kind;
    /* A store that memcached has no room for can still remove the old item. */
    bool has_changed = copies_is_write(copies) && (reply_is_success(kind) || kind == REPLY_SERVER_ERROR);
    bool may_be_elsewhere = !copies->is_filled && !reply_is_success(kind);
    if (outcome->failure) {
        replace_decider(copies, outcome);
    } else if (has_changed) {
        copies_keep_answer(copies, outcome);
        copies_replicate_result(copies);
    } else if (has_given_lease(copies, &outcome->reply)) {
        copies_keep_answer(copies, outcome);
        copies_keep_only_decider(copies);
    } else if (may_be_elsewhere) {
        copies_keep_answer(copies, outcome);
        fetch_after(copies->decider);
    } else {
        copies_finish(copies, outcome);
    }
}

static void ask_decider(struct copies_request *copies)
{
    subrequest_copy_command(&copies->decider->subrequest, copies->original->command);
    copy_send(copies->decider, on_answer);
}

void copies_ask_filled_decider(struct copies_request *copies)
{
    copies->is_filled = true;
    ask_decider(copies);
}

static void on_lease_returned(struct subrequest *subrequest, const struct outcome *outcome)
{
    copies_ask_filled_decider(copy_of(subrequest)->parent);
}

static void on_filled(struct subrequest *subrequest, const struct outcome *outcome)
{
    struct copies_request *copies = copy_of(subrequest)->parent;
    if (outcome->failure)
        copy_lose_track(copies->decider);
    if (outcome->failure || reply_is_error(outcome->reply.kind)) {
        replace_decider(
            copies, &(struct outcome){ .failure = outcome->failure ? outcome->failure : FAILURE_PROTOCOL });
        return;
    }
    counter_add(&route_counters(&copies->route)->copies_filled, outcome->reply.kind == REPLY_HD);
    if (pool_is_shared(copies->route.pool) && outcome->reply.kind == REPLY_HD &&
        reply_find_number(&outcome->reply, 'c', &copies->fill_cas))
        copies_check_fill(copies);
    else
        copies_ask_filled_decider(copies);
}

/* An item that cannot be copied, or not to this decider, stays where it is, and that copy decides. */
static void fill_from(struct copy *source)
{
    struct copies_request *copies = source->parent;
    if (!copies->item.is_uncopyable && copy_may_be_filled(copies->decider)) {
        copies->fill_source = source;
        compose_store(&copies->decider->subrequest.command, copies_key(copies), &copies->item,
                      STORE_IF_ABSENT);
        copy_send(copies->decider, on_filled);
        return;
    }
    copies->decider = source;
    if (copies->item.took_lease) {
        compose_return_lease(&source->subrequest.command, copies_key(copies));
        copy_send(source, on_lease_returned);
    } else {
        copies_ask_filled_decider(copies);
    }
}

static void on_fetched(struct subrequest *subrequest, const struct outcome *outcome)
{
    struct copy *copy = copy_of(subrequest);
    struct item *item = &copy->parent->item;
    bool is_found = outcome->reply.kind == REPLY_VA;
    item_drop(item);
    if (is_found)
        route_read_item(&copy->parent->route, &outcome->reply, item);
    else if (outcome->failure || reply_is_error(outcome->reply.kind))
        copy_exclude(copy);

    if (is_found && !item_is_in_last_second(item))
        fill_from(copy);
    else
        fetch_after(copy);
}

static void fetch_after(struct copy *copy)
{
    struct copies_request *copies = copy->parent;
    while (++copy < copies->end && copy->is_excluded)
        continue;
    if (copy < copies->end) {
        compose_fetch(&copy->subrequest.command, copies_key(copies));
        copy_send(copy, on_fetched);
    } else if (copies_is_write(copies)) {
        copies_ask_filled_decider(copies);
    } else {
        copies_finish(copies, &copies->answer);
    }
}

static void on_peeked(struct subrequest *subrequest, const struct outcome *outcome)
{
    struct copies_request *copies = copy_of(subrequest)->parent;
    if (outcome->failure)
        replace_decider(copies, outcome);
    else if (outcome->reply.kind == REPLY_ME)
        copies_ask_filled_decider(copies);
    else
        fetch_after(copies->decider);
}

static struct copy *best_copy(struct copies_request *copies)
{
    struct decider_choice choice = { .key = copies_key(copies) };
    for (struct copy *copy = copies->list; copy < copies->end && !choice.is_final; copy++) {
        if (!copy->is_excluded)
            decider_consider(&choice, copy->backend, (size_t)(copy - copies->list));
    }
    return choice.has_any ? &copies->list[choice.index] : NULL;
}

void copies_decide(struct copies_request *copies)
{
    copies->decider = best_copy(copies);
    copies->is_filled = false;
    if (!copies->decider) {
        copies_finish(copies, &copies->answer);
    } else if (copies_is_write(copies)) {
        compose_peek(&copies->decider->subrequest.command, copies_key(copies));
        copy_send(copies->decider, on_peeked);
    } else {
        ask_decider(copies);
    }
}

/* A miss holds until the key changes. */
static bool first_try_holds(const struct copies_request *copies, const struct first_try *tried)
{
    return tried->outcome.failure ||
           stamp_read(copies->route.pool->chain.lock_scope, copies->route.hash) == tried->stamp;
}

void copies_decide_after(struct copies_request *copies, const struct first_try *tried)
{
    copies->decider = best_copy(copies);
    if (copies->decider && copies->decider->backend == tried->backend && first_try_holds(copies, tried))
        on_answer(&copies->decider->subrequest, &tried->outcome);
    else
        copies_decide(copies);
}
