/* The deletes that follow a write to the copies, so that none is left with an old value. */
#include "route/copies_private.h"
#include "route/take_back.h"

void copy_delete(struct copy *copy, subrequest_handler *on_end)
{
    compose_delete(&copy->subrequest.command, copies_key(copy->parent));
    copy_send_in_fanout(copy, on_end);
}

/* A full memcached drops the old item when it refuses a store, unless the new one is stored in chunks. */
void copy_on_updated(struct subrequest *subrequest, const struct outcome *outcome)
{
    struct copy *copy = copy_of(subrequest);
    if (outcome->reply.kind == REPLY_SERVER_ERROR && verb_has_value(subrequest->command.verb))
        copy_delete(copy, copy_on_updated);
    else if (reply_is_error(outcome->reply.kind))
        copy_exclude(copy);
}

/*
 * A delete reaches the copies at different moments. In between, another proxy can fill one that has lost the
 * key from one that still has it, and find that source unchanged. Such a fill has landed by the end of the
 * round, so a second round removes it.
 */
void copies_delete_again_if_shared(struct copies_request *copies)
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
    copy_on_updated(subrequest, outcome);
}

static void take_back_if_spread(struct copies_request *copies)
{
    if (!copies->may_have_spread) {
        copies_finish(copies, &copies->answer);
        return;
    }
    copies->may_have_spread = false;
    fanout_open(&copies->fanout, copies_on_replicated);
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
    fanout_open(&copies->fanout, copies_on_replicated);
    for (struct copy *copy = copies->list; copy < copies->end; copy++) {
        if (!copy->is_excluded && copy != copies->spared && backend_is_up(copy->backend))
            copy_delete(copy, on_deleted_again);
    }
    fanout_close(&copies->fanout);
}

void copies_on_replicated(struct fanout *fanout)
{
    delete_while_due(CONTAINER_OF(fanout, struct copies_request, fanout));
}

void copies_keep_only_decider(struct copies_request *copies)
{
    copies->spared = copies->decider;
    copies->deletes_due = 2; /* see copies_delete_again_if_shared */
    delete_while_due(copies);
}
