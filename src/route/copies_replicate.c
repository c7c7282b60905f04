/* Brings a write to every copy. */
#include "route/copies_private.h"

static void finish_one(struct copies *all)
{
    if (--all->unfinished == 0)
        copies_finish(all, &all->answer);
}

/* An item that some copy had makes the better answer, and any reply is better than none. */
static int merit(const struct outcome *outcome)
{
    if (outcome->failure)
        return 0;
    return reply_is_error(outcome->reply.kind) ? 1 : 2 + reply_is_success(outcome->reply.kind);
}

static void on_spread_original(struct request *request, const struct outcome *outcome)
{
    struct copy *copy = ERRAND_END(request, struct copy, errand);
    struct copies *all = copy->all;
    int gain = merit(outcome) - merit(&all->answer);
    if (gain > 0 || (gain == 0 && copy < all->decider)) {
        copies_keep_answer(all, outcome);
        all->decider = copy;
    }
    if (reply_is_error(outcome->reply.kind) && outcome->reply.kind != REPLY_SERVER_ERROR)
        copy_lose(copy);
    finish_one(all);
}

void copies_spread_original(struct copies *all)
{
    all->decider = all->end;
    all->unfinished = (size_t)(all->end - all->list) + 1;
    for (struct copy *copy = all->list; copy < all->end; copy++)
        copy_send_original(copy, on_spread_original);
    finish_one(all);
}

static void on_updated(struct request *request, const struct outcome *outcome)
{
    struct copy *copy = ERRAND_END(request, struct copy, errand);
    if (reply_is_error(outcome->reply.kind))
        copy_lose(copy);
    finish_one(copy->all);
}

/* The other copies get the item that was read back, or lose the key if there is none that can be copied. */
static void update_others(struct copies *all)
{
    all->unfinished = 1;
    for (struct copy *copy = all->list; copy < all->end; copy++) {
        if (copy->is_lost || (copy == all->decider && !all->item.took_lease))
            continue;
        if (copy == all->decider)
            compose_return_lease(&copy->errand.command, copies_key(all));
        else if (all->item.value.block)
            compose_store(&copy->errand.command, copies_key(all), &all->item, STORE_ALWAYS);
        else
            compose_delete(&copy->errand.command, copies_key(all));
        all->unfinished++;
        copy_send(copy, on_updated);
    }
    finish_one(all);
}

static void on_read_back(struct request *request, const struct outcome *outcome)
{
    struct copies *all = ERRAND_END(request, struct copy, errand)->all;
    if (outcome->reply.kind == REPLY_VA)
        item_read(&outcome->reply, &all->item);
    update_others(all);
}

void copies_spread_result(struct copies *all)
{
    item_drop(&all->item);
    /* The item may now be stale, and reading it would win the lease that a client should. */
    if (command_has_flag(all->original->command, 'I')) {
        update_others(all);
        return;
    }
    compose_fetch(&all->decider->errand.command, copies_key(all));
    copy_send(all->decider, on_read_back);
}
