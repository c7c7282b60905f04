/* Replicates a write that the decider has applied, by copying the item that it left there. */
#include "route/copies_private.h"

static bool is_touch(const struct copies_request *copies)
{
    enum verb verb = copies->original->command->verb;
    return verb == VERB_TOUCH || verb_is_lookup(verb);
}

static void store_on(struct copy *copy, enum store_mode mode)
{
    struct copies_request *copies = copy->parent;
    compose_store(&copy->subrequest.command, copies_key(copies), &copies->item, mode);
    copy_send_in_fanout(copy, copy_on_updated);
}

/* A touch that fails has journaled the key. */
static void on_touched(struct subrequest *subrequest, const struct outcome *outcome)
{
    struct copy *copy = copy_of(subrequest);
    struct item found = { 0 };
    if (outcome->reply.kind == REPLY_VA)
        item_read(&outcome->reply, &found);
    bool is_missing = outcome->reply.kind == REPLY_EN;
    if (is_missing && copy_may_be_filled(copy)) {
        copy->parent->touch_has_filled = true;
        store_on(copy, STORE_IF_ABSENT);
    } else if (!is_missing && !outcome->failure && !item_equals(&found, &copy->parent->item)) {
        copy_delete(copy, copy_on_updated);
    }
    item_drop(&found);
}

/*
 * Where other proxies are expected, a touch overwrites no copy. One that differs may have their newer value,
 * so it loses the key. And a store changes the CAS token, which one of their fills would take for a write.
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
    copy_send_in_fanout(copy, copy_on_updated);
}

static void on_result_copied(struct fanout *fanout)
{
    struct copies_request *copies = CONTAINER_OF(fanout, struct copies_request, fanout);
    copies->decider->token = copies_span_zones(copies) || copies->touch_has_filled ? copies->item.cas : 0;
    copies_verify(copies);
}

/* The other copies get the item that was read back, or lose the key if there is none that can be copied. */
static void update_others(struct copies_request *copies)
{
    fanout_open(&copies->fanout, copies->item.value.block ? on_result_copied : copies_on_replicated);
    if (copies->item.took_lease && !copies->decider->is_excluded)
        return_lease_on(copies->decider);
    for (struct copy *copy = copies->list; copy < copies->end; copy++) {
        if (copy->is_excluded || copy == copies->decider)
            continue;
        if (!copies->item.value.block)
            copy_delete(copy, copy_on_updated);
        else if (is_touch(copies) && pool_is_shared(copies->route.pool))
            touch_on(copy);
        else
            store_on(copy, STORE_ALWAYS);
    }
    fanout_close(&copies->fanout);
}

static void on_read_back(struct subrequest *subrequest, const struct outcome *outcome)
{
    struct copies_request *copies = copy_of(subrequest)->parent;
    if (outcome->reply.kind == REPLY_VA)
        item_read(&outcome->reply, &copies->item);
    if (outcome->reply.kind == REPLY_EN)
        copies_delete_again_if_shared(copies);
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
