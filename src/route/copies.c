/*
 * Reads share the key's turn and a write has it alone. One copy, the decider, answers; it is the first that
 * is up and not in doubt, and the next takes over if it fails.
 *
 *   set, delete    spread to all
 *   a read         ask ----------------------------------------------------> answer
 *                    '- miss -> fetch from a later copy -> fill -> ask ----> answer
 *   other writes   peek -> ask -> read back -> spread the result to the rest -> answer
 *                    '- miss -> fetch from a later copy -> fill -> ask ...
 */
#include "route/copies.h"

#include "route/errand.h"
#include "route/guard.h"
#include "route/turn.h"

struct copy {
    struct errand errand;
    struct copies *all;
    struct backend *backend;
    bool is_lost; /* down, or it has failed this request */
};

struct copies {
    struct part *original;
    struct view *view;
    const struct pool *pool;
    struct turn turn;
    struct copy *decider;
    bool is_filled; /* the decider has the item if any copy does */
    struct item item;
    struct outcome answer; /* holds its bytes */
    size_t unfinished;
    struct copy *end;
    struct copy list[COPIES_MAX];
};

typedef void handler(struct part *part, const struct outcome *outcome);

static void choose_decider(struct copies *all);
static void ask_decider(struct copies *all);
static void fetch_after(struct copy *copy);

static struct slice key_of(const struct copies *all)
{
    return all->original->command->key;
}

static bool writes(const struct copies *all)
{
    return all->original->command->writes;
}

static void send_composed(struct copy *copy, handler *on_end)
{
    guard_send(copy->all->view, copy->all->pool, copy->backend, errand_part(&copy->errand, on_end));
}

static void send_original(struct copy *copy, handler *on_end)
{
    copy->errand.command = *copy->all->original->command;
    if (copy->errand.command.message.block)
        block_hold(copy->errand.command.message.block);
    send_composed(copy, on_end);
}

static void lose(struct copy *copy)
{
    copy->is_lost = true;
    if (writes(copy->all))
        journal_add(copy->backend, key_of(copy->all));
}

static void keep_answer(struct copies *all, const struct outcome *outcome)
{
    block_release(all->answer.reply.bytes.block);
    all->answer = *outcome;
    if (outcome->reply.kind == REPLY_NONE)
        return;
    all->answer.reply.bytes = bytes_keep(outcome->reply.bytes);
    if (!all->answer.reply.bytes.block)
        all->answer = (struct outcome){ .failure = FAILURE_RESOURCES };
}

static void finish_with(struct copies *all, const struct outcome *outcome)
{
    if (all->turn.line)
        turn_end(&all->turn, NULL);
    part_end(all->original, outcome);
    block_release(all->answer.reply.bytes.block);
    item_drop(&all->item);
    heap_give(all, sizeof *all);
}

static void finish_one(struct copies *all)
{
    if (--all->unfinished == 0)
        finish_with(all, &all->answer);
}

/* An item that some copy had makes the better answer, and any reply is better than none. */
static int merit(const struct outcome *outcome)
{
    if (outcome->failure)
        return 0;
    return reply_is_error(outcome->reply.kind) ? 1 : 2 + reply_is_success(outcome->reply.kind);
}

static void on_spread_original(struct part *part, const struct outcome *outcome)
{
    struct copy *copy = ERRAND_END(part, struct copy, errand);
    struct copies *all = copy->all;
    int gain = merit(outcome) - merit(&all->answer);
    if (gain > 0 || (gain == 0 && copy < all->decider)) {
        keep_answer(all, outcome);
        all->decider = copy;
    }
    if (reply_is_error(outcome->reply.kind) && outcome->reply.kind != REPLY_SERVER_ERROR)
        lose(copy);
    finish_one(all);
}

static void spread_original(struct copies *all)
{
    all->decider = all->end;
    all->unfinished = (size_t)(all->end - all->list) + 1;
    for (struct copy *copy = all->list; copy < all->end; copy++)
        send_original(copy, on_spread_original);
    finish_one(all);
}

static void on_spread_result(struct part *part, const struct outcome *outcome)
{
    struct copy *copy = ERRAND_END(part, struct copy, errand);
    if (reply_is_error(outcome->reply.kind))
        lose(copy);
    finish_one(copy->all);
}

/* The other copies get the item that was read back, or lose the key if there is none that can be copied. */
static void spread_result(struct copies *all)
{
    all->unfinished = 1;
    for (struct copy *copy = all->list; copy < all->end; copy++) {
        if (copy->is_lost || (copy == all->decider && !all->item.took_lease))
            continue;
        if (copy == all->decider)
            compose_return_lease(&copy->errand.command, key_of(all));
        else if (all->item.value.block)
            compose_store(&copy->errand.command, key_of(all), &all->item, STORE_ALWAYS);
        else
            compose_delete(&copy->errand.command, key_of(all));
        all->unfinished++;
        send_composed(copy, on_spread_result);
    }
    finish_one(all);
}

static void on_read_back(struct part *part, const struct outcome *outcome)
{
    struct copies *all = ERRAND_END(part, struct copy, errand)->all;
    if (outcome->reply.kind == REPLY_VA)
        item_read(&outcome->reply, &all->item);
    spread_result(all);
}

static void read_back(struct copies *all)
{
    item_drop(&all->item);
    /* The item may now be stale, and reading it would win the lease that a client should. */
    if (command_has_flag(all->original->command, 'I')) {
        spread_result(all);
        return;
    }
    compose_fetch(&all->decider->errand.command, key_of(all));
    send_composed(all->decider, on_read_back);
}

static void replace_decider(struct copies *all, const struct outcome *failed)
{
    if (all->answer.failure)
        all->answer.failure = failed->failure;
    lose(all->decider);
    choose_decider(all);
}

static void on_answer(struct part *part, const struct outcome *outcome)
{
    struct copies *all = ERRAND_END(part, struct copy, errand)->all;
    enum reply_kind kind = outcome->reply.kind;
    /* A store that memcached has no room for can still remove the old item. */
    bool has_changed = writes(all) && (reply_is_success(kind) || kind == REPLY_SERVER_ERROR);
    bool may_be_elsewhere = !all->is_filled && !reply_is_success(kind);
    if (outcome->failure) {
        replace_decider(all, outcome);
    } else if (has_changed) {
        keep_answer(all, outcome);
        read_back(all);
    } else if (may_be_elsewhere) {
        keep_answer(all, outcome);
        fetch_after(all->decider);
    } else {
        finish_with(all, outcome);
    }
}

static void ask_decider(struct copies *all)
{
    send_original(all->decider, on_answer);
}

static void ask_filled_decider(struct copies *all)
{
    all->is_filled = true;
    ask_decider(all);
}

static void on_lease_returned(struct part *part, const struct outcome *outcome)
{
    ask_filled_decider(ERRAND_END(part, struct copy, errand)->all);
}

static void on_filled(struct part *part, const struct outcome *outcome)
{
    struct copies *all = ERRAND_END(part, struct copy, errand)->all;
    if (outcome->failure || reply_is_error(outcome->reply.kind)) {
        replace_decider(
            all, &(struct outcome){ .failure = outcome->failure ? outcome->failure : FAILURE_PROTOCOL });
        return;
    }
    counter_add(&route_counters(all->view, all->pool)->copies_filled, outcome->reply.kind == REPLY_HD);
    ask_filled_decider(all);
}

/* An item that cannot be copied stays where it is, and that copy decides. */
static void fill_from(struct copy *holder)
{
    struct copies *all = holder->all;
    if (!all->item.is_unfit) {
        compose_store(&all->decider->errand.command, key_of(all), &all->item, STORE_IF_ABSENT);
        send_composed(all->decider, on_filled);
        return;
    }
    all->decider = holder;
    if (all->item.took_lease) {
        compose_return_lease(&holder->errand.command, key_of(all));
        send_composed(holder, on_lease_returned);
    } else {
        ask_filled_decider(all);
    }
}

static void on_fetched(struct part *part, const struct outcome *outcome)
{
    struct copy *copy = ERRAND_END(part, struct copy, errand);
    if (outcome->reply.kind == REPLY_VA) {
        item_drop(&copy->all->item);
        item_read(&outcome->reply, &copy->all->item);
        fill_from(copy);
        return;
    }
    if (outcome->failure || reply_is_error(outcome->reply.kind))
        lose(copy);
    fetch_after(copy);
}

static void fetch_after(struct copy *copy)
{
    struct copies *all = copy->all;
    while (++copy < all->end && copy->is_lost)
        continue;
    if (copy < all->end) {
        compose_fetch(&copy->errand.command, key_of(all));
        send_composed(copy, on_fetched);
    } else if (writes(all)) {
        ask_filled_decider(all);
    } else {
        finish_with(all, &all->answer);
    }
}

static void on_peeked(struct part *part, const struct outcome *outcome)
{
    struct copies *all = ERRAND_END(part, struct copy, errand)->all;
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
        if (!copy->is_lost && !journal_holds(copy->backend, key_of(all)))
            return copy;
        if (!copy->is_lost && !in_doubt)
            in_doubt = copy;
    }
    return in_doubt;
}

static void choose_decider(struct copies *all)
{
    all->decider = best_copy(all);
    all->is_filled = false;
    if (!all->decider) {
        finish_with(all, &all->answer);
    } else if (writes(all)) {
        compose_peek(&all->decider->errand.command, key_of(all));
        send_composed(all->decider, on_peeked);
    } else {
        ask_decider(all);
    }
}

static void on_granted(struct task *task)
{
    struct copies *all = CONTAINER_OF(task, struct copies, turn.granted);
    if (command_is_unconditional(all->original->command)) {
        spread_original(all);
        return;
    }
    for (struct copy *copy = all->list; copy < all->end; copy++) {
        if (!backend_is_up(copy->backend))
            lose(copy);
    }
    choose_decider(all);
}

void route_to_copies(struct view *view, const struct pool *pool, struct part *part)
{
    struct copies *all = heap_take(sizeof *all);
    if (!all) {
        part_fail(part, FAILURE_RESOURCES);
        return;
    }
    *all = (struct copies){ part, view, pool, .answer.failure = FAILURE_DOWN, .end = all->list };
    all->turn = (struct turn){ .granted.run = on_granted, .loop = view->loop, .is_exclusive = writes(all) };

    struct backend *owners[COPIES_MAX];
    size_t count = layout_owners(pool->layout, key_of(all), owners);
    for (size_t i = 0; i < count; i++)
        *all->end++ = (struct copy){ .all = all, .backend = owners[i] };
    if (!turn_ask(&all->turn, TURN_COPIES, key_of(all)))
        finish_with(all, &(struct outcome){ .failure = FAILURE_RESOURCES });
}
