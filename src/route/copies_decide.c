/* Chooses the copy that answers a request, and fills it from a later one if it lacks the item. */
#include "route/copies_private.h"

static void fetch_after(struct copy *copy);

static void replace_decider(struct copies *all, const struct outcome *failed)
{
    if (all->answer.failure)
        all->answer.failure = failed->failure;
    copy_lose(all->decider);
    copies_decide(all);
}

static void on_answer(struct request *request, const struct outcome *outcome)
{
    struct copies *all = ERRAND_END(request, struct copy, errand)->all;
    enum reply_kind kind = outcome->reply.kind;
    /* A store that memcached has no room for can still remove the old item. */
    bool has_changed = copies_write(all) && (reply_is_success(kind) || kind == REPLY_SERVER_ERROR);
    bool may_be_elsewhere = !all->is_filled && !reply_is_success(kind);
    if (outcome->failure) {
        replace_decider(all, outcome);
    } else if (has_changed) {
        copies_keep_answer(all, outcome);
        copies_spread_result(all);
    } else if (may_be_elsewhere) {
        copies_keep_answer(all, outcome);
        fetch_after(all->decider);
    } else {
        copies_finish(all, outcome);
    }
}

static void ask_decider(struct copies *all)
{
    copy_send_original(all->decider, on_answer);
}

static void ask_filled_decider(struct copies *all)
{
    all->is_filled = true;
    ask_decider(all);
}

static void on_lease_returned(struct request *request, const struct outcome *outcome)
{
    ask_filled_decider(ERRAND_END(request, struct copy, errand)->all);
}

static void on_filled(struct request *request, const struct outcome *outcome)
{
    struct copies *all = ERRAND_END(request, struct copy, errand)->all;
    if (outcome->failure || reply_is_error(outcome->reply.kind)) {
        replace_decider(
            all, &(struct outcome){ .failure = outcome->failure ? outcome->failure : FAILURE_PROTOCOL });
        return;
    }
    counter_add(&route_counters(all->ref, all->pool)->copies_filled, outcome->reply.kind == REPLY_HD);
    ask_filled_decider(all);
}

/* An item that cannot be copied stays where it is, and that copy decides. */
static void fill_from(struct copy *holder)
{
    struct copies *all = holder->all;
    if (!all->item.is_uncopyable) {
        compose_store(&all->decider->errand.command, copies_key(all), &all->item, STORE_IF_ABSENT);
        copy_send(all->decider, on_filled);
        return;
    }
    all->decider = holder;
    if (all->item.took_lease) {
        compose_return_lease(&holder->errand.command, copies_key(all));
        copy_send(holder, on_lease_returned);
    } else {
        ask_filled_decider(all);
    }
}

/*
 * Servers' clocks tick at different moments, so a copy can outlive the decider's by up to a second. If it
 * were copied back then, the two would keep a busy item alive for ever.
 */
static bool is_in_last_second(const struct item *item)
{
    return item->expiry == 1;
}

static void on_fetched(struct request *request, const struct outcome *outcome)
{
    struct copy *copy = ERRAND_END(request, struct copy, errand);
    struct item *item = &copy->all->item;
    bool is_found = outcome->reply.kind == REPLY_VA;
    item_drop(item);
    if (is_found)
        item_read(&outcome->reply, item);
    else if (outcome->failure || reply_is_error(outcome->reply.kind))
        copy_lose(copy);

    if (is_found && !is_in_last_second(item))
        fill_from(copy);
    else
        fetch_after(copy);
}

static void fetch_after(struct copy *copy)
{
    struct copies *all = copy->all;
    while (++copy < all->end && copy->is_lost)
        continue;
    if (copy < all->end) {
        compose_fetch(&copy->errand.command, copies_key(all));
        copy_send(copy, on_fetched);
    } else if (copies_write(all)) {
        ask_filled_decider(all);
    } else {
        copies_finish(all, &all->answer);
    }
}

static void on_peeked(struct request *request, const struct outcome *outcome)
{
    struct copies *all = ERRAND_END(request, struct copy, errand)->all;
    if (outcome->failure)
        replace_decider(all, outcome);
    else if (outcome->reply.kind == REPLY_ME)
        ask_filled_decider(all);
    else
        fetch_after(all->decider);
}

/* A copy in doubt decides only if no other can; the guard then has it start from nothing. */
static struct copy *best_copy(struct copies *all)
{
    struct copy *in_doubt = NULL;
    for (struct copy *copy = all->list; copy < all->end; copy++) {
        if (!copy->is_lost && !journal_contains(copy->backend, copies_key(all)))
            return copy;
        if (!copy->is_lost && !in_doubt)
            in_doubt = copy;
    }
    return in_doubt;
}

void copies_decide(struct copies *all)
{
    all->decider = best_copy(all);
    all->is_filled = false;
    if (!all->decider) {
        copies_finish(all, &all->answer);
    } else if (copies_write(all)) {
        compose_peek(&all->decider->errand.command, copies_key(all));
        copy_send(all->decider, on_peeked);
    } else {
        ask_decider(all);
    }
}
