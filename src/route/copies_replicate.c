/* Replicates a write to every copy: either the command itself, or the item that it left on the decider. */
#include "protocol/store_token.h"
#include "route/copies_private.h"
#include "route/take_back.h"

static void on_updated(struct subrequest *subrequest, const struct outcome *outcome);

static void delete_on(struct copy *copy, subrequest_handler *on_end)
{
    compose_delete(&copy->subrequest.command, copies_key(copy->parent));
    copy_send_in_fanout(copy, on_end);
}

/* A full memcached drops the old item when it refuses a store, unless the new one is stored in chunks. */
static void on_updated(struct subrequest *subrequest, const struct outcome *outcome)
{
    struct copy *copy = copy_of(subrequest);
    if (outcome->reply.kind == REPLY_SERVER_ERROR && verb_has_value(subrequest->command.verb))
        delete_on(copy, on_updated);
    else if (reply_is_error(outcome->reply.kind))
        copy_exclude(copy);
}

/*
 * A delete reaches the copies at different moments. In between, another proxy can fill one that has lost the
 * key from one that still has it, and find that source unchanged. Such a fill has landed by the end of the
 * round, so a second round removes it.
 */
static void delete_again_if_shared(struct copies_request *copies)
{
    copies->deletes_due = pool_is_shared(copies->route.pool);
}

/*
 * Across zones any copy can be filled, so what the second round finds can have been passed on in the same
 * way. The rounds then go on until one finds nothing.
 */
static void on_deleted_again(struct subrequest *subrequest, const struct outcome *outcome)
{
    struct copies_request *copies = copy_of(subrequest)->parent;
    if (reply_is_success(outcome->reply.kind) && copies_span_zones(copies) && !copies->spared &&
        1 + copies->delete_rounds < DELETE_ROUNDS_MAX)
        copies->deletes_due = 1;
    on_updated(subrequest, outcome);
}

static void on_replicated(struct fanout *fanout);

static void take_back_if_spread(struct copies_request *copies)
{
    if (!copies->may_have_spread) {
        copies_finish(copies, &copies->answer);
        return;
    }
    copies->may_have_spread = false;
    fanout_open(&copies->fanout, on_replicated);
    take_back_everywhere(&copies->route, copies_key(copies), &copies->item, &copies->fanout);
    fanout_close(&copies->fanout);
}

static void delete_while_due(struct copies_request *copies)
{
    if (copies->deletes_due == 0) {
        take_back_if_spread(copies);
        return;
    }
    copies->deletes_due--;
    copies->delete_rounds++;
    fanout_open(&copies->fanout, on_replicated);
    for (struct copy *copy = copies->list; copy < copies->end; copy++) {
        if (!copy->is_excluded && copy != copies->spared && backend_is_up(copy->backend))
            delete_on(copy, on_deleted_again);
    }
    fanout_close(&copies->fanout);
}

static void on_replicated(struct fanout *fanout)
{
    delete_while_due(CONTAINER_OF(fanout, struct copies_request, fanout));
}

static void on_stored(struct fanout *fanout)
{
    copies_verify(CONTAINER_OF(fanout, struct copies_request, fanout));
}

void copies_keep_only_decider(struct copies_request *copies)
{
    copies->spared = copies->decider;
    copies->deletes_due = 2; /* see delete_again_if_shared */
    delete_while_due(copies);
}

/* The best answer is a success, such as DELETED, then any other reply, then an error, then none. */
static int rank(const struct outcome *outcome)
{
    if (outcome->failure)
        return 0;
    return reply_is_error(outcome->reply.kind) ? 1 : 2 + reply_is_success(outcome->reply.kind);
}

/* A reply's CAS token is valid on its own copy alone, so it must be from the one that will decide next. */
static bool decides_before(const struct copy *copy, const struct copy *other)
{
    if (other == copy->parent->end)
        return true;
    bool is_journaled = copy_is_journaled(copy);
    return is_journaled == copy_is_journaled(other) ? copy < other : !is_journaled;
}

static void on_command_end(struct subrequest *subrequest, const struct outcome *outcome)
{
    struct copy *copy = copy_of(subrequest);
    struct copies_request *copies = copy->parent;
    if (!verb_has_value(subrequest->command.verb) && reply_is_success(outcome->reply.kind))
        delete_again_if_shared(copies);
    int gain = rank(outcome) - rank(&copies->answer);
    if (gain > 0 || (gain == 0 && decides_before(copy, copies->decider))) {
        copies_keep_answer(copies, outcome);
        copies->decider = copy;
    }
    on_updated(subrequest, outcome);
}

static bool asks_for_token(const struct command *command)
{
    return command_has_flag(command, 'c');
}

static void on_store_end(struct subrequest *subrequest, const struct outcome *outcome)
{
    struct copy *copy = copy_of(subrequest);
    const struct command *original = copy->parent->original->command;
    char room[BACKEND_LINE_MAX];
    struct outcome shown = *outcome;
    if (outcome->reply.kind == REPLY_HD)
        reply_find_number(&outcome->reply, 'c', &copy->token);
    if (!asks_for_token(original))
        shown.reply = store_token_hide(&outcome->reply, original, room);
    copy->is_excluded = outcome->failure; /* its link has journaled the key */
    on_command_end(subrequest, &shown);
}

static void send_to_all(struct copies_request *copies, const struct command *command,
                        subrequest_handler *on_each_end, void (*on_end)(struct fanout *fanout))
{
    copies->decider = copies->end;
    fanout_open(&copies->fanout, on_end);
    for (struct copy *copy = copies->list; copy < copies->end; copy++) {
        subrequest_copy_command(&copy->subrequest, command);
        copy_send_in_fanout(copy, on_each_end);
    }
    fanout_close(&copies->fanout);
}

void copies_replicate_command(struct copies_request *copies)
{
    const struct command *original = copies->original->command;
    if (!copies_span_zones(copies) || !verb_has_value(original->verb)) {
        send_to_all(copies, original, on_command_end, on_replicated);
    } else if (asks_for_token(original)) {
        send_to_all(copies, original, on_store_end, on_stored);
    } else {
        struct command with_token;
        store_token_compose(&with_token, original);
        send_to_all(copies, &with_token, on_store_end, on_stored);
        command_drop(&with_token);
    }
}

static bool is_touch(const struct copies_request *copies)
{
    enum verb verb = copies->original->command->verb;
    return verb == VERB_TOUCH || verb_is_lookup(verb);
}

static void store_on(struct copy *copy)
{
    struct copies_request *copies = copy->parent;
    copies->has_stored = true;
    compose_store(&copy->subrequest.command, copies_key(copies), &copies->item, STORE_ALWAYS);
    copy_send_in_fanout(copy, on_updated);
}

/* A touch that fails has journaled the key. */
static void on_touched(struct subrequest *subrequest, const struct outcome *outcome)
{
    struct copy *copy = copy_of(subrequest);
    struct item found = { 0 };
    if (outcome->reply.kind == REPLY_VA)
        item_read(&outcome->reply, &found);
    if (!outcome->failure && !item_equals(&found, &copy->parent->item))
        store_on(copy);
    item_drop(&found);
}

/*
 * A touch stores the item only where it is missing or differs. A store changes the CAS token, and another
 * proxy that is filling from that copy would take this for a write.
 */
static void touch_on(struct copy *copy)
{
    struct copies_request *copies = copy->parent;
    compose_touch_and_fetch(&copy->subrequest.command, copies_key(copies), copies->item.expiry);
    copy_send_in_fanout(copy, on_touched);
}

static void return_lease_on(struct copy *copy)
{
    compose_return_lease(&copy->subrequest.command, copies_key(copy->parent));
    copy_send_in_fanout(copy, on_updated);
}

static void on_result_copied(struct fanout *fanout)
{
    struct copies_request *copies = CONTAINER_OF(fanout, struct copies_request, fanout);
    bool may_undo_write = copies->has_stored && is_touch(copies) && pool_is_shared(copies->route.pool);
    copies->decider->token = copies_span_zones(copies) || may_undo_write ? copies->item.cas : 0;
    copies_verify(copies);
}

/* The other copies get the item that was read back, or lose the key if there is none that can be copied. */
static void update_others(struct copies_request *copies)
{
    fanout_open(&copies->fanout, copies->item.value.block ? on_result_copied : on_replicated);
    if (copies->item.took_lease && !copies->decider->is_excluded)
        return_lease_on(copies->decider);
    for (struct copy *copy = copies->list; copy < copies->end; copy++) {
        if (copy->is_excluded || copy == copies->decider)
            continue;
        if (!copies->item.value.block)
            delete_on(copy, on_updated);
        else if (is_touch(copies) && pool_is_shared(copies->route.pool))
            touch_on(copy);
        else
            store_on(copy);
    }
    fanout_close(&copies->fanout);
}

static void on_read_back(struct subrequest *subrequest, const struct outcome *outcome)
{
    struct copies_request *copies = copy_of(subrequest)->parent;
    if (outcome->reply.kind == REPLY_VA)
        item_read(&outcome->reply, &copies->item);
    if (outcome->reply.kind == REPLY_EN)
        delete_again_if_shared(copies);
    update_others(copies);
}

void copies_replicate_result(struct copies_request *copies)
{
    item_drop(&copies->item);
    /*
     * The item may now be marked stale. Reading it would win the right to refresh it, which is for a client.
     */
    if (command_has_flag(copies->original->command, 'I')) {
        update_others(copies);
        return;
    }
    compose_fetch(&copies->decider->subrequest.command, copies_key(copies));
    copy_send(copies->decider, on_read_back);
}
