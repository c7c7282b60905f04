/*
 *   fetch from every source -> add at the destination -> delete at the sources -> put right
 *
 * Other proxies may be moving or writing the same key. The winning source's delete therefore carries its CAS
 * token, and decides: if it succeeds that value is the true one, and if not, the copy is taken back. A
 * leftover at the destination is replaced by its token too, so that a newer write is never undone.
 *
 * A destination may refuse the item, as a full one does if it runs with -M. The item then stays on its
 * source.
 */
#include "route/move.h"

#include "link/subrequest.h"
#include "route/dispatch.h"

enum holding { MAY_HOLD, HOLDS, LACKS };

struct source {
    struct errand errand;
    struct move *move;
    struct move_source plan;
    enum holding holding;
};

struct move {
    struct generation_ref *ref;
    const struct pool *pool;
    const struct command *command;
    move_handler *on_end;
    void *argument;

    struct errand errand; /* to the destination */
    struct source *winner;
    struct item item;
    bool was_added;
    bool stays_on_winner;
    bool has_changed;           /* on the winner, since it was fetched */
    uint64_t destination_token; /* of the item that was added, or of the leftover in its way; or 0 */

    size_t unfinished;
    size_t count;
    struct source sources[];
};

static size_t move_size(size_t count)
{
    return sizeof(struct move) + count * sizeof(struct source);
}

/*
 * A write must leave no copy behind that a later move could bring back. Returns whether the source is ruled
 * out.
 */
static bool rule_out(struct backend *source, const struct command *command)
{
    if (command->writes)
        journal_add(source, command->key);
    return command->writes;
}

static void finish(struct move *move)
{
    struct move_result result = { .is_complete = !move->stays_on_winner };
    for (struct source *source = move->sources; source < move->sources + move->count; source++) {
        if (source == move->winner && move->stays_on_winner)
            result.left_at = source->plan.backend;
        else if (source->holding != LACKS)
            result.is_complete &= rule_out(source->plan.backend, move->command);
    }
    item_drop(&move->item);
    move->on_end(move->argument, result);
    heap_free(move, move_size(move->count));
}

static void send_to_destination(struct move *move, void (*on_end)(struct request *, const struct outcome *))
{
    route_to_holders(move->ref, move->pool, errand_request(&move->errand, on_end));
}

static void on_put_right(struct request *request, const struct outcome *outcome)
{
    finish(ERRAND_END(request, struct move, errand));
}

static void delete_at_destination(struct move *move)
{
    compose_delete(&move->errand.command, move->command->key);
    send_to_destination(move, on_put_right);
}

/* If the token did not fit, there is no telling a leftover from a newer write, and only a miss is safe. */
static void on_replaced(struct request *request, const struct outcome *outcome)
{
    struct move *move = ERRAND_END(request, struct move, errand);
    if (outcome->reply.kind == REPLY_EX)
        delete_at_destination(move);
    else
        finish(move);
}

/* With the winner's own token it may be the same item, under another address, and so have just been deleted.
 */
static void replace_leftover(struct move *move)
{
    struct command *command = &move->errand.command;
    uint64_t token = move->destination_token;
    if (token == 0 || token == move->item.token)
        compose_store(command, move->command->key, &move->item, STORE_ALWAYS);
    else
        compose_store_if_unchanged(command, move->command->key, &move->item, token);
    send_to_destination(move, on_replaced);
}

static void take_back(struct move *move)
{
    compose_delete_if_unchanged(&move->errand.command, move->command->key, move->destination_token);
    send_to_destination(move, on_put_right);
}

static void put_right(struct move *move)
{
    bool must_replace = !move->was_added && !move->has_changed && move->winner->plan.outranks_destination;
    if (!move->item.is_uncopyable && !move->has_changed)
        counter_add(&route_counters(move->ref, move->pool)->keys_moved, 1);

    if (move->was_added && move->has_changed)
        take_back(move);
    else if (must_replace && move->item.is_uncopyable)
        delete_at_destination(move);
    else if (must_replace)
        replace_leftover(move);
    else
        finish(move);
}

/* A delete that fails has put the key in the source's journal, which is as good. */
static void on_deleted(struct request *request, const struct outcome *outcome)
{
    struct source *source = ERRAND_END(request, struct source, errand);
    struct move *move = source->move;
    enum reply_kind kind = outcome->reply.kind;
    source->holding = kind == REPLY_EX || reply_is_error(kind) ? MAY_HOLD : LACKS;
    if (source == move->winner)
        move->has_changed = !outcome->failure && kind != REPLY_HD;
    if (--move->unfinished == 0)
        put_right(move);
}

static void delete_at_sources(struct move *move)
{
    move->unfinished = 1;
    for (struct source *source = move->sources; source < move->sources + move->count; source++) {
        if (source->holding != HOLDS)
            continue;
        if (source == move->winner)
            compose_delete_if_unchanged(&source->errand.command, move->command->key, move->item.token);
        else
            compose_delete(&source->errand.command, move->command->key);
        move->unfinished++;
        guard_send(move->ref, move->pool, source->plan.backend, errand_request(&source->errand, on_deleted));
    }
    if (--move->unfinished == 0)
        put_right(move);
}

static void on_leftover_fetched(struct request *request, const struct outcome *outcome)
{
    struct move *move = ERRAND_END(request, struct move, errand);
    if (outcome->reply.kind == REPLY_VA)
        reply_find_number(&outcome->reply, 'c', &move->destination_token);
    delete_at_sources(move);
}

static void meet_leftover(struct move *move)
{
    struct source *winner = move->winner;
    /* It is the item itself: the plan was made before the destination's name had resolved. */
    if (layout_has_holder(move->pool->layout, move->command->key, winner->plan.backend)) {
        winner->holding = LACKS;
        finish(move);
    } else if (winner->plan.outranks_destination) {
        compose_fetch(&move->errand.command, move->command->key);
        send_to_destination(move, on_leftover_fetched);
    } else {
        delete_at_sources(move);
    }
}

/*
 * A store that replaces the item has no use for the old one, and goes to the destination as usual. After any
 * other write on the source, a leftover at the destination would be an old value.
 */
static void leave_on_winner(struct move *move)
{
    const struct command *command = move->command;
    move->stays_on_winner = !verb_has_value(command->verb) || !command_is_unconditional(command);
    if (move->stays_on_winner && command->writes)
        delete_at_destination(move);
    else
        finish(move);
}

static void on_added(struct request *request, const struct outcome *outcome)
{
    struct move *move = ERRAND_END(request, struct move, errand);
    move->was_added = outcome->reply.kind == REPLY_HD;
    if (move->was_added) {
        reply_find_number(&outcome->reply, 'c', &move->destination_token);
        delete_at_sources(move);
    } else if (outcome->reply.kind == REPLY_NS) {
        meet_leftover(move);
    } else if (reply_is_error(outcome->reply.kind)) {
        leave_on_winner(move);
    } else {
        finish(move);
    }
}

static void add_item(struct move *move)
{
    compose_store(&move->errand.command, move->command->key, &move->item, STORE_IF_ABSENT);
    send_to_destination(move, on_added);
}

static void on_peeked(struct request *request, const struct outcome *outcome)
{
    struct move *move = ERRAND_END(request, struct move, errand);
    if (outcome->reply.kind == REPLY_ME)
        meet_leftover(move);
    else if (outcome->failure || reply_is_error(outcome->reply.kind))
        finish(move);
    else
        add_item(move);
}

static void add_at_destination(struct move *move)
{
    if (!move->winner) {
        finish(move);
    } else if (move->item.is_uncopyable) {
        delete_at_sources(move);
    } else if (move->winner->plan.outranks_destination) {
        add_item(move);
    } else {
        /* An ms that finds no room deletes the item that is there, and here that would be the true one. */
        compose_peek(&move->errand.command, move->command->key);
        send_to_destination(move, on_peeked);
    }
}

static void on_fetched(struct request *request, const struct outcome *outcome)
{
    struct source *source = ERRAND_END(request, struct source, errand);
    struct move *move = source->move;
    if (!outcome->failure && !reply_is_error(outcome->reply.kind))
        source->holding = outcome->reply.kind == REPLY_VA ? HOLDS : LACKS;
    if (source->holding == HOLDS && (!move->winner || source < move->winner)) {
        move->winner = source;
        item_drop(&move->item);
        item_read(&outcome->reply, &move->item);
    }
    if (--move->unfinished == 0)
        add_at_destination(move);
}

static void fetch_from_sources(struct move *move)
{
    move->unfinished = move->count + 1;
    for (struct source *source = move->sources; source < move->sources + move->count; source++) {
        compose_fetch(&source->errand.command, move->command->key);
        guard_send(move->ref, move->pool, source->plan.backend, errand_request(&source->errand, on_fetched));
    }
    if (--move->unfinished == 0)
        add_at_destination(move);
}

void move_start(struct generation_ref *ref, const struct pool *pool, const struct command *command,
                const struct move_plan *plan, move_handler *on_end, void *argument)
{
    struct move *move = plan->destination ? heap_alloc(move_size(plan->count)) : NULL;
    if (!move) {
        for (size_t i = 0; i < plan->count; i++)
            rule_out(plan->sources[i].backend, command);
        on_end(argument, (struct move_result){ .is_complete = command->writes });
        return;
    }
    *move = (struct move){ ref, pool, command, on_end, argument, .count = plan->count };
    for (size_t i = 0; i < plan->count; i++)
        move->sources[i] = (struct source){ .move = move, .plan = plan->sources[i], .holding = MAY_HOLD };
    fetch_from_sources(move);
}
