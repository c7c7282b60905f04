/*
 * Any copy of a key may answer a read, so this process must never leave two copies with different values. One
 * may lack the key.
 *
 * Sending every command to every copy would not achieve that. An incr or an append builds on what each copy
 * has, and a CAS token is valid on one server only. And two workers' sets could reach two copies in opposite
 * orders.
 *
 * So a write takes the key's lock exclusively, and reads share it. A write that leaves the same item whatever
 * was there goes to all copies at once. Any other request is answered by one copy, the decider: the first
 * that is up, and if possible does not have the key journaled. The next takes over if it fails. If the
 * decider changes the item, the result is read back and copied to the others; if it cannot be, they lose the
 * key. A copy that misses a write has the key journaled.
 *
 *   set, delete    send to all ---------------------------------------------> answer
 *   a read         ask -----------------------------------------------------> answer
 *                    '- miss -> fetch from a later copy -> fill -> ask -----> answer
 *   other writes   peek -> ask -> read back -> store on the rest -----------> answer
 *                    '- miss -> fetch from a later copy -> fill -> ask ...
 *
 * A decider that lacks the item is filled from a later copy before it decides. Otherwise a backend that had
 * restarted empty would let an add succeed, or start a counter afresh, over the value that the others still
 * have. A fill is why reads need the lock too: it could bring back a value that was deleted just after its
 * fetch. A hit needs no fill, so most reads first ask without the lock, and come here only if that fails or
 * misses; see turns_read.c.
 *
 * A read that needs no CAS token takes the copies in this proxy's zone first. Every other request takes them
 * in the placement's order, so that all proxies have the same decider.
 *
 * The lock and the journals belong to one process. Two proxies that write one key at once can still leave its
 * copies different, unless they span zones; see copies_verify.c. Where other proxies are expected, a fill is
 * checked and a delete is repeated, so that a read through one cannot undo a delete through another.
 */
#include "route/copies.h"

#include "route/barrier.h"
#include "route/copies_private.h"
#include "route/dispatch.h"
#include "route/hints.h"

static void dispatch_to_copy(struct copy *copy, struct request *request)
{
    struct copies_request *copies = copy->parent;
    ASSERT(key_lock_is_held(&copies->lock) && !copy->is_excluded);
    /* A gat reads from its decider alone. What it sends to the others is replication. */
    copies->has_left_zone |=
        backend_is_remote(copy->backend) && (copy == copies->decider || !copies_is_write(copies));
    dispatch_to(&copies->route, copy->backend, request);
}

void copy_send(struct copy *copy, subrequest_handler *on_end)
{
    dispatch_to_copy(copy, subrequest_prepare(&copy->subrequest, on_end));
}

void copy_send_in_fanout(struct copy *copy, subrequest_handler *on_end)
{
    dispatch_to_copy(copy, subrequest_prepare_in(&copy->parent->fanout, &copy->subrequest, on_end));
}

void copy_exclude(struct copy *copy)
{
    copy->is_excluded = true;
    if (copies_is_write(copy->parent))
        backend_journal_key(copy->backend, copies_key(copy->parent));
}

void copy_lose_track(struct copy *copy)
{
    copy->is_excluded = true;
    backend_journal_key(copy->backend, copies_key(copy->parent));
    hints_leave_for_copy(&copy->parent->route, copies_key(copy->parent));
}

void copies_keep_answer(struct copies_request *copies, const struct outcome *outcome)
{
    outcome_drop(&copies->answer);
    outcome_keep(&copies->answer, outcome);
}

static size_t size_for(size_t count)
{
    return sizeof(struct copies_request) + count * sizeof(struct copy);
}

static void copies_free(struct copies_request *copies)
{
    heap_free(copies, size_for((size_t)(copies->end - copies->list)));
}

void copies_finish(struct copies_request *copies, const struct outcome *outcome)
{
    if (copies->has_left_zone)
        dispatch_count_remote(copies->route.ref, copies->route.pool, copies->original->command);
    key_lock_release(&copies->lock, NULL);
    request_end(copies->original, outcome);
    outcome_drop(&copies->answer);
    item_drop(&copies->item);
    copies_free(copies);
}

static void on_granted(struct task *task)
{
    struct copies_request *copies = CONTAINER_OF(task, struct copies_request, lock.on_granted);
    if (copies_is_write(copies))
        key_lock_mark(&copies->lock);
    if (command_is_unconditional(copies->original->command)) {
        copies_replicate_command(copies);
        return;
    }
    for (struct copy *copy = copies->list; copy < copies->end; copy++) {
        if (!backend_is_up(copy->backend))
            copy_exclude(copy);
    }
    if (copies->route.first_try)
        copies_decide_after(copies, copies->route.first_try);
    else
        copies_decide(copies);
}

static void put_local_first(struct owners *owners)
{
    size_t local_count = 0;
    for (size_t i = 0; i < owners->count; i++) {
        struct backend *backend = owners->at[i];
        if (backend_is_remote(backend))
            continue;
        for (size_t j = i; j > local_count; j--)
            owners->at[j] = owners->at[j - 1];
        owners->at[local_count++] = backend;
    }
}

/* In the order in which they may decide. */
static void find_in_order(const struct layout *layout, struct slice key, uint32_t hash, bool suits_any_copy,
                          struct owners *owners)
{
    layout_find_owners(layout, key, hash, owners);
    if (layout->spans_zones && suits_any_copy)
        put_local_first(owners);
}

struct backend *copies_first_in_zone(const struct layout *layout, struct slice key, uint32_t hash)
{
    struct owners owners;
    find_in_order(layout, key, hash, true, &owners);
    return owners.at[0];
}

struct backend *copies_first_asked(const struct layout *layout, struct slice key, bool suits_any_copy)
{
    struct owners owners;
    find_in_order(layout, key, key_hash(key), suits_any_copy, &owners);
    struct decider_choice choice = { .key = key };
    for (size_t i = 0; i < owners.count && !choice.is_final; i++) {
        if (backend_is_up(owners.at[i]))
            decider_consider(&choice, owners.at[i], i);
    }
    return choice.has_any ? owners.at[choice.index] : NULL;
}

static void lock_key(const struct route *route, struct request *request)
{
    const struct command *command = request->command;
    struct owners owners;
    find_in_order(route->pool->layout, command->key, route->hash, command_suits_any_copy(command), &owners);
    struct copies_request *copies = heap_alloc(size_for(owners.count));
    if (!copies) {
        dispatch_fail_no_memory(route->pool, request);
        return;
    }
    *copies = (struct copies_request){ request, *route, .answer.failure = FAILURE_DOWN, .end = copies->list };
    copies->lock = (struct key_lock){ .on_granted.run = on_granted,
                                      .loop = route->ref->loop,
                                      .is_exclusive = copies_is_write(copies) };
    for (size_t i = 0; i < owners.count; i++)
        *copies->end++ = (struct copy){ .parent = copies, .backend = owners.at[i] };
    if (route->first_try && route->first_try->command == command)
        copies->has_left_zone = backend_is_remote(route->first_try->backend);
    else
        copies->route.first_try = NULL;
    if (key_lock_take(&copies->lock, KEY_LOCK_COPIES, route->pool->chain.lock_scope, command->key,
                      route->hash, route->is_first_for_key))
        return;
    copies_free(copies);
    dispatch_fail_no_memory(route->pool, request);
}

static void handle(const struct route *route, struct request *request)
{
    barrier_pass(route, request, BARRIER_FLUSH, lock_key);
}

static bool applies(const struct pool *pool)
{
    return pool->layout->copies > 1;
}

const struct stage COPIES_STAGE = { .applies = applies, .handle = handle, .copies_items = true };
