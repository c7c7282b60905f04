/* Replicates a write that needs no decider, by sending the command itself to every copy. */
#include "protocol/store_token.h"
#include "route/copies_private.h"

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
        copies_delete_again_if_shared(copies);
    int gain = rank(outcome) - rank(&copies->answer);
    if (gain > 0 || (gain == 0 && decides_before(copy, copies->decider))) {
        copies_keep_answer(copies, outcome);
        copies->decider = copy;
    }
    copy_on_updated(subrequest, outcome);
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

static void on_stored(struct fanout *fanout)
{
    copies_verify(CONTAINER_OF(fanout, struct copies_request, fanout));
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
        send_to_all(copies, original, on_command_end, copies_on_replicated);
    } else if (asks_for_token(original)) {
        send_to_all(copies, original, on_store_end, on_stored);
    } else {
        struct command with_token;
        store_token_compose(&with_token, original);
        send_to_all(copies, &with_token, on_store_end, on_stored);
        command_drop(&with_token);
    }
}
