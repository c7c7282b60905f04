#include "monitor/sweep/keys.h"

#include "protocol/long_key.h"
#include "protocol/record.h"
#include "route/background.h"
#include "route/dispatch.h"
#include "route/fill.h"
#include "route/warmup.h"

enum { UNDER_WAY_MAX = 128, BYTES_UNDER_WAY_MAX = MB };

struct key_work {
    struct sweep_keys *keys;
    size_t bytes;
};

bool sweep_keys_have_room(const struct sweep_keys *keys)
{
    return keys->under_way < UNDER_WAY_MAX && keys->bytes_under_way < BYTES_UNDER_WAY_MAX;
}

static void on_end(void *context, const struct outcome *outcome)
{
    struct key_work *work = context;
    struct sweep_keys *keys = work->keys;
    keys->under_way--;
    keys->bytes_under_way -= work->bytes;
    keys->has_failed |= outcome->failure != FAILURE_NONE;
    keys->misplaced += outcome->reply.kind == REPLY_HD;
    heap_free(work, sizeof *work);
    keys->on_key_end(keys);
}

/* Returns a request that only carries the key, or NULL if memory runs out. */
static struct background_request *new_request(struct sweep_keys *keys, const struct route *route,
                                              const struct listed_key *listed)
{
    struct background_request *background = background_request_new(route->ref, route->pool, listed->key);
    struct key_work *work = background ? heap_alloc(sizeof *work) : NULL;
    if (!work) {
        background_request_free(background);
        keys->has_failed = true;
        return NULL;
    }
    *work = (struct key_work){ keys, MIN(listed->item_size, (size_t)BYTES_UNDER_WAY_MAX) };
    keys->under_way++;
    keys->bytes_under_way += work->bytes;
    background_request_for_key(background, on_end, work);
    return background;
}

static bool has_lost(const struct pool *pool, struct backend *backend, struct slice key)
{
    for (size_t i = 0; i < pool->warmups.count; i++) {
        struct owners then = layout_owners(pool->warmups.at[i].from, key);
        if (owners_include(&then, backend))
            return !layout_has_owner(pool->layout, key, backend);
    }
    return false;
}

static void fill(struct sweep_keys *keys, const struct route *route, const struct listed_key *listed,
                 const struct owners *targets)
{
    struct background_request *request = targets->count ? new_request(keys, route, listed) : NULL;
    if (request)
        fill_start(route->ref, route->pool, keys->backend, targets, &request->subrequest.request);
}

/*
 * A move waits until every owner is up. It would journal the key at one that is down, and so could overflow
 * that journal, or put the key on a stand-in, where it does not last. Meanwhile the others get a copy, in
 * case the warm-up runs out first. A delete only needs one owner, to be sure that this backend does not stand
 * in.
 */
static void remove_key(struct sweep_keys *keys, const struct route *route, const struct listed_key *listed,
                       const struct owners *owners)
{
    struct owners up = { 0 };
    for (size_t i = 0; i < owners->count; i++) {
        if (backend_is_up(owners->at[i]))
            up.at[up.count++] = owners->at[i];
    }
    keys->misplaced++;
    if (up.count == 0 || (up.count < owners->count && warmups_time_left(&route->pool->warmups))) {
        keys->has_failed = true;
        fill(keys, route, listed, &up);
        return;
    }
    struct background_request *request = new_request(keys, route, listed);
    if (request)
        warmup_sweep_key(route->ref, route->pool, &request->subrequest.request);
}

/*
 * A backend that is about to join must not bring old values with it. Once its time has come, what it has may
 * be a key that another proxy has moved there.
 */
static void delete_key(struct sweep_keys *keys, const struct route *route, const struct listed_key *listed)
{
    bool has_joined = resize_is_behind_clock(&route->pool->resize);
    struct background_request *request = has_joined ? NULL : new_request(keys, route, listed);
    keys->has_failed |= has_joined;
    if (!request)
        return;
    keys->misplaced++;
    counter_add(&route_counters(route)->keys_deleted, 1);
    compose_delete(&request->subrequest.command, request->key);
    dispatch_to(route, keys->backend, &request->subrequest.request);
}

static bool has_gained(const struct pool *pool, struct backend *owner, struct slice key)
{
    for (size_t i = 0; i < pool->warmups.count; i++) {
        if (!layout_has_owner(pool->warmups.at[i].from, key, owner))
            return true;
    }
    return false;
}

static bool fill_copies(struct sweep_keys *keys, const struct route *route, const struct listed_key *listed,
                        const struct owners *owners)
{
    struct owners targets = { 0 };
    for (size_t i = 0; i < owners->count; i++) {
        struct backend *owner = owners->at[i];
        if (owner != keys->backend &&
            (refill_due(&owner->refill) || has_gained(route->pool, owner, listed->key)))
            targets.at[targets.count++] = owner;
    }
    fill(keys, route, listed, &targets);
    return targets.count > 0;
}

/*
 * A binary client that went straight to the server can have stored a key that no text command can name.
 * chashd keeps such a key under a short name, so none of its clients can read that item.
 */
static bool is_clients_key(struct slice key)
{
    return !key_is_record(key) && !key_is_long(key);
}

bool sweep_keys_add(struct sweep_keys *keys, const struct route *route, const struct listed_key *listed)
{
    if (!is_clients_key(listed->key))
        return false;
    struct owners owners = layout_owners(route->pool->layout, listed->key);
    if (owners_include(&owners, keys->backend))
        return fill_copies(keys, route, listed, &owners);
    if (has_lost(route->pool, keys->backend, listed->key))
        remove_key(keys, route, listed, &owners);
    else if (keys->is_joining)
        delete_key(keys, route, listed);
    else
        return false;
    return true;
}
