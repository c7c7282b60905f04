/*
 *   peek at the targets -> fetch from the source -> add at the targets -> check the source -> take back
 *
 * The copies lock keeps this process's writes away meanwhile, but not another proxy's. If that proxy deletes
 * the key on every copy just after the fetch, the add brings the old value back. So the source's CAS token is
 * read again afterwards, and unless it is the same, each copy is taken back by its own token.
 *
 * dispatch_to answers a miss for a key that is journaled at the source, so such a key fills nothing.
 */
#include "route/fill.h"

#include "link/subrequest.h"
#include "route/barrier.h"
#include "route/copies.h"
#include "route/dispatch.h"
#include "route/hints.h"
#include "route/take_back.h"

struct target {
    struct subrequest subrequest;
    struct fill *fill;
    struct backend *backend;
    bool lacks_key, was_added;
    uint64_t cas; /* of the item that was added */
};

struct fill {
    struct command command; /* the barrier hands on a request of its own, and this leads back from it */
    struct request at_barrier;
    struct request *original, *past_barrier;
    struct route route;
    struct key_lock lock;
    struct backend *source;
    struct subrequest subrequest; /* to the source */
    struct item item;
    bool may_have_left_copy; /* an add or a take-back has failed */
    bool may_have_spread;    /* see take_back.c */
    struct outcome outcome;
    struct fanout fanout;
    struct target *end;
    struct target targets[COPIES_MAX];
};

static struct slice key_of(const struct fill *fill)
{
    return fill->command.key;
}

static void finish(struct fill *fill)
{
    if (fill->may_have_left_copy)
        hints_leave_for_copy(&fill->route, key_of(fill));
    key_lock_release(&fill->lock, NULL);
    struct outcome outcome = fill->outcome; /* the request's end frees the fill */
    request_end(fill->past_barrier, &outcome);
}

static void on_last_step_end(struct fanout *fanout)
{
    finish(CONTAINER_OF(fanout, struct fill, fanout));
}

static void send_to_source(struct fill *fill, struct request *request)
{
    dispatch_to(&fill->route, fill->source, request);
}

static void send_to_target(struct target *target, subrequest_handler *on_end)
{
    struct fill *fill = target->fill;
    dispatch_to(&fill->route, target->backend,
                subrequest_prepare_in(&fill->fanout, &target->subrequest, on_end));
}

static void note_failure(struct fill *fill, const struct outcome *outcome)
{
    if (outcome->failure || reply_is_error(outcome->reply.kind))
        fill->outcome.failure = outcome->failure ? outcome->failure : FAILURE_SERVER_ERROR;
}

static void on_lease_returned(struct subrequest *subrequest, const struct outcome *outcome)
{
}

/* Reading a stale item wins the right to refresh it, which is for a client. */
static void return_lease(struct fill *fill)
{
    compose_return_lease(&fill->subrequest.command, key_of(fill));
    send_to_source(fill, subrequest_prepare_in(&fill->fanout, &fill->subrequest, on_lease_returned));
}

/* A delete that fails has journaled the key. One that is refused has not. */
static void on_taken_back(struct subrequest *subrequest, const struct outcome *outcome)
{
    struct target *target = CONTAINER_OF(subrequest, struct target, subrequest);
    if (reply_is_error(outcome->reply.kind))
        backend_journal_exempt_key(target->backend, key_of(target->fill));
    target->fill->may_have_left_copy |= outcome->failure || reply_is_error(outcome->reply.kind);
    /* If a write has replaced this copy, it replaces the others too. */
    target->fill->may_have_spread &= outcome->reply.kind != REPLY_EX;
}

static void on_all_taken_back(struct fanout *fanout)
{
    struct fill *fill = CONTAINER_OF(fanout, struct fill, fanout);
    fanout_open(&fill->fanout, on_last_step_end);
    if (fill->may_have_spread)
        take_back_everywhere(&fill->route, key_of(fill), &fill->item, &fill->fanout);
    fanout_close(&fill->fanout);
}

static void take_back(struct target *target)
{
    compose_delete_if_unchanged(&target->subrequest.command, key_of(target->fill), target->cas);
    send_to_target(target, on_taken_back);
}

static bool has_filled_from_or_to_decider(const struct fill *fill)
{
    struct backend *decider = copies_first_asked(fill->route.pool->layout, key_of(fill), false);
    for (const struct target *target = fill->targets; target < fill->end; target++) {
        if (target->was_added && (fill->source == decider || target->backend == decider))
            return true;
    }
    return false;
}

static void on_checked(struct subrequest *subrequest, const struct outcome *outcome)
{
    struct fill *fill = CONTAINER_OF(subrequest, struct fill, subrequest);
    struct item_summary summary = { 0 };
    bool is_unchanged = item_read_summary(&outcome->reply, &summary) && summary.cas == fill->item.cas;
    note_failure(fill, outcome);
    fill->may_have_spread = !is_unchanged && has_filled_from_or_to_decider(fill) &&
                            take_back_is_due(&fill->route, &fill->item, outcome->reply.kind);
    fanout_open(&fill->fanout, on_all_taken_back);
    if (summary.took_lease)
        return_lease(fill);
    for (struct target *target = fill->targets; target < fill->end; target++) {
        if (target->was_added && is_unchanged) {
            counter_add(&route_counters(&fill->route)->copies_filled, 1);
            fill->outcome.reply.kind = REPLY_HD;
        } else if (target->was_added) {
            take_back(target);
        }
    }
    fanout_close(&fill->fanout);
}

static void check_source(struct fanout *adds)
{
    struct fill *fill = CONTAINER_OF(adds, struct fill, fanout);
    compose_summary(&fill->subrequest.command, key_of(fill));
    send_to_source(fill, subrequest_prepare(&fill->subrequest, on_checked));
}

/* A target that has no room for the item will have none at the next try either, so that is no failure. */
static void on_added(struct subrequest *subrequest, const struct outcome *outcome)
{
    struct target *target = CONTAINER_OF(subrequest, struct target, subrequest);
    target->was_added = outcome->reply.kind == REPLY_HD;
    target->fill->may_have_left_copy |= outcome->failure != FAILURE_NONE;
    if (target->was_added)
        reply_find_number(&outcome->reply, 'c', &target->cas);
    else if (outcome->failure)
        note_failure(target->fill, outcome);
    else if (reply_is_error(outcome->reply.kind))
        target->backend->refill.refused++;
}

static void on_fetched(struct subrequest *subrequest, const struct outcome *outcome)
{
    struct fill *fill = CONTAINER_OF(subrequest, struct fill, subrequest);
    note_failure(fill, outcome);
    if (outcome->reply.kind == REPLY_VA)
        route_read_item(&fill->route, &outcome->reply, &fill->item);
    bool can_copy = fill->item.value.block && !item_is_in_last_second(&fill->item);
    fanout_open(&fill->fanout, can_copy ? check_source : on_last_step_end);
    if (fill->item.took_lease)
        return_lease(fill);
    for (struct target *target = fill->targets; can_copy && target < fill->end; target++) {
        if (!target->lacks_key)
            continue;
        compose_store(&target->subrequest.command, key_of(fill), &fill->item, STORE_IF_ABSENT);
        send_to_target(target, on_added);
    }
    fanout_close(&fill->fanout);
}

static void fetch_if_needed(struct fanout *peeks)
{
    struct fill *fill = CONTAINER_OF(peeks, struct fill, fanout);
    struct target *target = fill->targets;
    while (target < fill->end && !target->lacks_key)
        target++;
    if (target == fill->end) {
        finish(fill);
        return;
    }
    compose_fetch(&fill->subrequest.command, key_of(fill));
    send_to_source(fill, subrequest_prepare(&fill->subrequest, on_fetched));
}

/* A miss with no reply means that the key is journaled there. The repair would delete a copy made now. */
static void on_peeked(struct subrequest *subrequest, const struct outcome *outcome)
{
    struct target *target = CONTAINER_OF(subrequest, struct target, subrequest);
    target->lacks_key = outcome->reply.kind == REPLY_EN;
    if (!target->lacks_key && outcome->reply.kind != REPLY_ME)
        target->fill->outcome.failure = outcome->failure ? outcome->failure : FAILURE_DOWN;
}

static void on_granted(struct task *task)
{
    struct fill *fill = CONTAINER_OF(task, struct fill, lock.on_granted);
    fanout_open(&fill->fanout, fetch_if_needed);
    for (struct target *target = fill->targets; target < fill->end; target++) {
        compose_peek(&target->subrequest.command, key_of(fill));
        send_to_target(target, on_peeked);
    }
    fanout_close(&fill->fanout);
}

static void lock_key(const struct route *route, struct request *request)
{
    struct fill *fill = CONTAINER_OF(request->command, struct fill, command);
    fill->route = *route;
    fill->past_barrier = request;
    fill->lock = (struct key_lock){ .on_granted.run = on_granted, .loop = route->ref->loop };
    if (!key_lock_acquire(&fill->lock, KEY_LOCK_COPIES, route->pool->chain.lock_scope, key_of(fill)))
        dispatch_fail_no_memory(route->pool, request);
}

static void on_end(struct request *request, const struct outcome *outcome)
{
    struct fill *fill = CONTAINER_OF(request, struct fill, at_barrier);
    struct request *original = fill->original;
    item_drop(&fill->item);
    heap_free(fill, sizeof *fill);
    request_end(original, outcome);
}

void fill_start(struct generation_ref *ref, const struct pool *pool, struct backend *source,
                const struct owners *targets, struct request *request)
{
    struct fill *fill = heap_alloc(sizeof *fill);
    if (!fill) {
        dispatch_fail_no_memory(pool, request);
        return;
    }
    *fill = (struct fill){ .command = *request->command,
                           .at_barrier = { .command = &fill->command, .on_end = on_end },
                           .original = request,
                           .source = source,
                           .end = fill->targets };
    for (size_t i = 0; i < targets->count; i++) {
        if (!resize_may_be_taking(&pool->resize, key_of(fill), targets->at[i]))
            *fill->end++ = (struct target){ .fill = fill, .backend = targets->at[i] };
    }
    struct route route = route_from(ref, pool);
    barrier_pass(&route, &fill->at_barrier, BARRIER_OLDER_GENERATIONS | BARRIER_FLUSH, lock_key);
}
