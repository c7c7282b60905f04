/*
 * A stand-in may still have a key from the time when it owned it. After a pool has grown that is the rule:
 * the next backend on the ring is the previous owner. Such a leftover has missed every write since, and must
 * be neither served nor built on.
 *
 * But other proxies write to the stand-in too, and their items must be seen, or each proxy would have locks
 * and counters of its own. So if this process has not written the key there, it first asks about the item,
 * and takes it for a leftover in two cases:
 *
 * - Its CAS token is not above the backend's watermark, so it is from before the last resize.
 * - With `failover: next`, it has longer to live than a write to a stand-in can give it. This also finds most
 *   leftovers of resizes from before this process started. A failover pool is spared, since it may have
 *   clients and items of its own.
 */
#include "route/leftover_check.h"

#include "link/link.h"
#include "link/subrequest.h"
#include "route/dispatch.h"
#include "route/key_lock.h"
#include "topology/stand_in.h"

/* An expiry may be a date, and the server's clock counts whole seconds. */
static const micros CLOCK_SLACK = 2 * SECOND;

/* Passed to the lock's next holder. Otherwise that is passed the stand-in, if it has no leftover, or NULL. */
static const char TIMED_OUT;

struct check {
    struct request *original;
    struct route route;
    struct backend *stand_in;
    stand_in_handler *next;
    struct key_lock lock;
    unsigned failures_before; /* the stand-in's, when the request came */
    struct subrequest subrequest;
};

static struct slice key_of(const struct check *check)
{
    return check->original->command->key;
}

static void finish(struct check *check, const void *result)
{
    key_lock_release(&check->lock, result);
    heap_free(check, sizeof *check);
}

static const void *result_of(const struct check *check, enum failure failure)
{
    if (failure)
        return failure == FAILURE_TIMEOUT ? &TIMED_OUT : NULL;
    return check->stand_in;
}

/*
 * A write's key is noted now, so that a read which follows it closely does not take its item for a leftover.
 */
static void pass_on(struct check *check)
{
    if (check->original->command->writes)
        stand_in_note_write(check->route.pool, key_of(check), check->stand_in);
    check->next(&check->route, check->stand_in, check->original);
    finish(check, check->stand_in);
}

static void pass_on_absent(struct check *check)
{
    if (check->original->command->writes) {
        pass_on(check);
        return;
    }
    request_miss(check->original);
    finish(check, check->stand_in);
}

static void fail(struct check *check, enum failure failure)
{
    link_journal_and_fail(check->stand_in, check->original, failure);
    finish(check, result_of(check, failure));
}

/* It takes the same link as the client's own requests, so that it sees their effects. */
static void send_subrequest(struct check *check, subrequest_handler *on_end)
{
    check->subrequest.command.isolation = check->original->command->isolation;
    dispatch_to(&check->route, check->stand_in, subrequest_prepare(&check->subrequest, on_end));
}

static void on_changed(struct subrequest *subrequest, const struct outcome *outcome)
{
    struct check *check = CONTAINER_OF(subrequest, struct check, subrequest);
    if (outcome->failure)
        fail(check, outcome->failure);
    else if (reply_is_error(outcome->reply.kind) && outcome->reply.kind != REPLY_UNSUPPORTED)
        fail(check, FAILURE_SERVER_ERROR);
    else
        pass_on(check);
}

/* `cas` is the leftover's token, or 0. With one, a write by another proxy just now is spared. */
static void delete_leftover(struct check *check, uint64_t cas)
{
    if (cas && backend_capabilities(check->stand_in).can_copy)
        compose_delete_if_unchanged(&check->subrequest.command, key_of(check), cas);
    else
        compose_delete(&check->subrequest.command, key_of(check));
    send_subrequest(check, on_changed);
}

/* Asking about a stale item wins the right to refresh it, which is for a client. */
static void return_lease(struct check *check)
{
    compose_return_lease(&check->subrequest.command, key_of(check));
    send_subrequest(check, on_changed);
}

static bool is_leftover(const struct check *check, const struct item_summary *item)
{
    const struct pool_config *config = check->route.pool->config;
    uint64_t watermark = check->stand_in->watermark.cas;
    if (watermark != WATERMARK_NONE && item->cas <= watermark)
        return true;
    return config->failover == FAILOVER_NEXT &&
           (item->seconds_left == -1 || item->seconds_left * SECOND > config->failover_ttl + CLOCK_SLACK);
}

/* For a stand-in that cannot tell about its items. */
static void decide_without_summary(struct check *check)
{
    if (check->stand_in->watermark.cas == WATERMARK_NONE)
        pass_on(check);
    else
        delete_leftover(check, 0);
}

static void on_summary(struct subrequest *subrequest, const struct outcome *outcome)
{
    struct check *check = CONTAINER_OF(subrequest, struct check, subrequest);
    struct item_summary item;
    if (outcome->failure)
        fail(check, outcome->failure);
    else if (outcome->reply.kind == REPLY_EN || outcome->reply.kind == REPLY_NONE)
        pass_on_absent(check);
    else if (!item_read_summary(&outcome->reply, &item))
        decide_without_summary(check);
    else if (is_leftover(check, &item))
        delete_leftover(check, item.cas);
    else if (item.took_lease)
        return_lease(check);
    else
        pass_on(check);
}

static void on_replaced(struct subrequest *subrequest, const struct outcome *outcome)
{
    struct check *check = CONTAINER_OF(subrequest, struct check, subrequest);
    request_end(check->original, outcome);
    finish(check, result_of(check, outcome->failure));
}

/*
 * A set or a delete needs no check, since it leaves nothing of the old item even if the server has no room.
 * It keeps the lock until it ends, or another worker's read could overtake it.
 */
static void replace_item(struct check *check)
{
    subrequest_copy_command(&check->subrequest, check->original->command);
    check->next(&check->route, check->stand_in, subrequest_prepare(&check->subrequest, on_replaced));
}

static bool may_have_leftover(const struct check *check)
{
    const struct pool *pool = check->route.pool;
    struct backend *stand_in = check->stand_in, *previous_owner = check->route.previous_owner;
    if (check->lock.previous_result == stand_in ||
        (previous_owner && backend_is_same_server(previous_owner, stand_in)))
        return false;
    /* With `random`, any backend may have any key. */
    if (pool->config->placement.kind == PLACEMENT_RANDOM)
        return false;
    return (!pool->failover_pool || stand_in->watermark.cas != WATERMARK_NONE) &&
           !failover_keys_contain(&pool->state->failover_keys, key_of(check), stand_in);
}

static void look_for_leftover(struct check *check)
{
    struct capabilities capabilities = backend_capabilities(check->stand_in);
    if (!capabilities_have_meta(&capabilities)) {
        decide_without_summary(check);
        return;
    }
    compose_summary(&check->subrequest.command, key_of(check));
    send_subrequest(check, on_summary);
}

/* Those that were waiting when the stand-in timed out fail with it, as they would have on its link. */
static void on_granted(struct task *task)
{
    struct check *check = CONTAINER_OF(task, struct check, lock.on_granted);
    enum verb verb = check->original->command->verb;
    if (check->lock.previous_result == &TIMED_OUT && check->failures_before != check->stand_in->failures_ever)
        fail(check, FAILURE_TIMEOUT);
    else if (!may_have_leftover(check))
        pass_on(check);
    else if (verb == VERB_SET || verb == VERB_DELETE)
        replace_item(check);
    else
        look_for_leftover(check);
}

void leftover_check(const struct route *route, struct backend *stand_in, struct request *request,
                    stand_in_handler *next)
{
    struct check *check = heap_alloc(sizeof *check);
    if (check) {
        *check = (struct check){
            request,
            *route,
            stand_in,
            next,
            .lock = { .on_granted.run = on_granted, .loop = route->ref->loop, .is_exclusive = true },
            .failures_before = stand_in->failures_ever,
        };
        if (key_lock_acquire(&check->lock, KEY_LOCK_STAND_IN, route->pool->chain.lock_scope, key_of(check)))
            return;
        heap_free(check, sizeof *check);
    }
    link_journal_and_fail(stand_in, request, FAILURE_RESOURCES);
}
