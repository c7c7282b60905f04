/*
 * Checks a fill against other proxies. One of them may have deleted the key on every copy just after the
 * fetch, and the fill has then brought the old value back. So it is taken back unless the source is
 * unchanged.
 */
#include "route/copies.h"
#include "route/copies_private.h"
#include "route/take_back.h"

/* If a write has replaced the fill, it replaces the other copies too. */
static void on_taken_back(struct subrequest *subrequest, const struct outcome *outcome)
{
    struct copies_request *copies = copy_of(subrequest)->parent;
    if (outcome->failure || reply_is_error(outcome->reply.kind))
        copy_lose_track(copy_of(subrequest));
    if (copies->may_have_spread && outcome->reply.kind != REPLY_EX)
        take_back_everywhere(&copies->route, copies_key(copies), &copies->item, &copies->fanout);
    copies->may_have_spread = false;
}

static void on_lease_returned(struct subrequest *subrequest, const struct outcome *outcome)
{
}

static void on_settled(struct fanout *fanout)
{
    struct copies_request *copies = CONTAINER_OF(fanout, struct copies_request, fanout);
    if (copies->decider->is_excluded)
        copies_decide(copies);
    else
        copies_ask_filled_decider(copies);
}

/* A read that asks its own zone first may find a source before it gets to the copy that decides for writes.
 */
static bool has_asked_first_copy(const struct copies_request *copies)
{
    struct backend *first = copies_first_asked(copies->route.pool->layout, copies_key(copies), false);
    const struct copy *copy = copies->list;
    while (copy < copies->fill_source && copy->backend != first)
        copy++;
    return copy->backend == first;
}

static void on_checked(struct subrequest *subrequest, const struct outcome *outcome)
{
    struct copy *source = copy_of(subrequest);
    struct copies_request *copies = source->parent;
    struct item_summary summary = { 0 };
    bool is_unchanged = item_read_summary(&outcome->reply, &summary) && summary.cas == copies->item.cas;
    fanout_open(&copies->fanout, on_settled);
    if (summary.took_lease) {
        compose_return_lease(&source->subrequest.command, copies_key(copies));
        copy_send_in_fanout(source, on_lease_returned);
    }
    if (!is_unchanged) {
        copies->may_have_spread = has_asked_first_copy(copies) &&
                                  take_back_is_due(&copies->route, &copies->item, outcome->reply.kind);
        compose_delete_if_unchanged(&copies->decider->subrequest.command, copies_key(copies),
                                    copies->fill_cas);
        copy_send_in_fanout(copies->decider, on_taken_back);
    }
    fanout_close(&copies->fanout);
}

void copies_check_fill(struct copies_request *copies)
{
    compose_summary(&copies->fill_source->subrequest.command, copies_key(copies));
    copy_send(copies->fill_source, on_checked);
}
