/*
 * Each zone reads its own copy, so copies that differ would show. Two proxies can leave them so: their writes
 * to one key can reach two copies in opposite orders.
 *
 * So where copies span zones, a write ends by checking CAS tokens. A store that went to all copies checks
 * that each still has the token which it gave. A result that was copied from the decider checks that the
 * decider still has the token which it was read with. Of two writes that cross, at least one finds a change,
 * since neither checks before all of its own stores have landed. It then deletes the key on every copy but
 * the decider, from which reads fill them again.
 *
 * In any pool that other proxies use, a touch that has filled another copy checks likewise. Its value is not
 * new, so it could otherwise undo a delete. The decider may have been filled with it since; see take_back.c.
 */
#include "route/copies_private.h"
#include "route/take_back.h"

/* A copy that has lost the key can show no old value. But if the decider has, the others' value is old. */
static void on_peeked(struct subrequest *subrequest, const struct outcome *outcome)
{
    struct copy *copy = copy_of(subrequest);
    struct copies_request *copies = copy->parent;
    uint64_t token;
    if (item_read_peeked_token(&outcome->reply, &token))
        copies->has_crossed |= token != copy->token;
    else if (outcome->reply.kind == REPLY_EN)
        copies->has_crossed |= copy == copies->decider;
    copies->may_have_spread = copies->has_crossed && copies->touch_has_filled &&
                              take_back_is_due(&copies->route, &copies->item, outcome->reply.kind);
}

static void on_verified(struct fanout *fanout)
{
    struct copies_request *copies = CONTAINER_OF(fanout, struct copies_request, fanout);
    if (copies->has_crossed)
        copies_keep_only_decider(copies);
    else
        copies_finish(copies, &copies->answer);
}

void copies_verify(struct copies_request *copies)
{
    fanout_open(&copies->fanout, on_verified);
    for (struct copy *copy = copies->list; copy < copies->end; copy++) {
        if (!copy->token)
            continue;
        compose_peek(&copy->subrequest.command, copies_key(copies));
        copy_send_in_fanout(copy, on_peeked);
    }
    fanout_close(&copies->fanout);
}
