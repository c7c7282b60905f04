#include "route/copies.h"

#include "route/copies_private.h"
#include "route/dispatch.h"

void copy_send(struct copy *copy, copy_handler *on_end)
{
    guard_send(copy->all->ref, copy->all->pool, copy->backend, errand_request(&copy->errand, on_end));
}

void copy_send_original(struct copy *copy, copy_handler *on_end)
{
    copy->errand.command = *copy->all->original->command;
    if (copy->errand.command.message.block)
        block_hold(copy->errand.command.message.block);
    copy_send(copy, on_end);
}

void copy_lose(struct copy *copy)
{
    copy->is_lost = true;
    if (copies_write(copy->all))
        journal_add(copy->backend, copies_key(copy->all));
}

void copies_keep_answer(struct copies *all, const struct outcome *outcome)
{
    block_release(all->answer.reply.bytes.block);
    all->answer = *outcome;
    if (outcome->reply.kind == REPLY_NONE)
        return;
    all->answer.reply.bytes = bytes_keep(outcome->reply.bytes);
    if (!all->answer.reply.bytes.block)
        all->answer = (struct outcome){ .failure = FAILURE_RESOURCES };
}

void copies_finish(struct copies *all, const struct outcome *outcome)
{
    turn_end(&all->turn, NULL);
    request_end(all->original, outcome);
    block_release(all->answer.reply.bytes.block);
    item_drop(&all->item);
    heap_free(all, sizeof *all);
}

static void on_granted(struct task *task)
{
    struct copies *all = CONTAINER_OF(task, struct copies, turn.granted);
    if (command_is_unconditional(all->original->command)) {
        copies_spread_original(all);
        return;
    }
    for (struct copy *copy = all->list; copy < all->end; copy++) {
        if (!backend_is_up(copy->backend))
            copy_lose(copy);
    }
    copies_decide(all);
}

void route_to_copies(struct generation_ref *ref, const struct pool *pool, struct request *request)
{
    struct copies *all = heap_alloc(sizeof *all);
    if (!all) {
        guard_refuse(pool, request);
        return;
    }
    *all = (struct copies){ request, ref, pool, .answer.failure = FAILURE_DOWN, .end = all->list };
    all->turn =
        (struct turn){ .granted.run = on_granted, .loop = ref->loop, .is_exclusive = copies_write(all) };

    struct backend *owners[COPIES_MAX];
    size_t count = layout_owners(pool->layout, copies_key(all), owners);
    for (size_t i = 0; i < count; i++)
        *all->end++ = (struct copy){ .all = all, .backend = owners[i] };
    if (turn_ask(&all->turn, TURN_COPIES, copies_key(all)))
        return;
    heap_free(all, sizeof *all);
    guard_refuse(pool, request);
}
