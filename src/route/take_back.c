/*
 * A copy that lands after another proxy has deleted the key can be read until its maker finds that out. In
 * that time a third request can copy it again, even back to its source, and find nothing wrong. Those copies
 * have tokens of their own, so they are found by their value:
 *
 *   fetch from every owner -> delete, by its token, what equals the item -> again, if any did
 *
 * The rounds go on because the value can pass from an owner that has yet to be asked to one that has been. A
 * copy that passes its check had a source until after it landed. So if a round finds none, each later copy
 * fails its own check.
 *
 * A client may have stored the same value again meanwhile. That costs a miss.
 */
#include "route/take_back.h"

#include "link/subrequest.h"
#include "route/dispatch.h"
#include "route/hints.h"

struct owner {
    struct subrequest subrequest;
    struct search *search;
    struct backend *backend;
};

struct search {
    const struct route *route;
    struct slice key;
    const struct item *item;
    struct fanout *caller, round;
    unsigned rounds_left;
    bool has_found; /* in this round */
    bool has_failed;
    size_t count;
    struct owner owners[];
};

static size_t search_size(size_t count)
{
    return sizeof(struct search) + count * sizeof(struct owner);
}

/* A counter that goes up and down often has the same value again, and must not be lost for that. */
bool take_back_is_due(const struct route *route, const struct item *item, enum reply_kind check)
{
    bool has_other_token = check == REPLY_HD || check == REPLY_ME;
    return pool_is_shared(route->pool) && (check == REPLY_EN || (has_other_token && !item_is_counter(item)));
}

static void send_to_owner(struct owner *owner, subrequest_handler *on_end)
{
    struct search *search = owner->search;
    dispatch_to(search->route, owner->backend,
                subrequest_prepare_in(&search->round, &owner->subrequest, on_end));
}

/* An owner that gives no proper answer may have the item. */
static void journal_if_failed(struct subrequest *subrequest, const struct outcome *outcome)
{
    struct owner *owner = CONTAINER_OF(subrequest, struct owner, subrequest);
    if (!outcome->failure && !reply_is_error(outcome->reply.kind))
        return;
    backend_journal_key(owner->backend, owner->search->key);
    owner->search->has_failed = true;
}

static void on_fetched(struct subrequest *subrequest, const struct outcome *outcome)
{
    struct owner *owner = CONTAINER_OF(subrequest, struct owner, subrequest);
    struct search *search = owner->search;
    struct item found = { 0 };
    journal_if_failed(subrequest, outcome);
    if (outcome->reply.kind == REPLY_VA)
        item_read(&outcome->reply, &found);
    if (item_equals(&found, search->item)) {
        search->has_found = true;
        compose_delete_if_unchanged(&subrequest->command, search->key, found.cas);
        send_to_owner(owner, journal_if_failed);
    } else if (found.took_lease) {
        compose_return_lease(&subrequest->command, search->key);
        send_to_owner(owner, journal_if_failed);
    }
    item_drop(&found);
}

static void finish(struct search *search)
{
    struct fanout *caller = search->caller;
    if (search->has_failed)
        hints_leave_for_copy(search->route, search->key);
    heap_free(search, search_size(search->count));
    fanout_end_one(caller);
}

static void on_round_end(struct fanout *round);

static void start_round(struct search *search)
{
    search->rounds_left--;
    search->has_found = false;
    fanout_open(&search->round, on_round_end);
    for (struct owner *owner = search->owners; owner < search->owners + search->count; owner++) {
        if (!backend_is_up(owner->backend))
            continue;
        compose_fetch(&owner->subrequest.command, search->key);
        send_to_owner(owner, on_fetched);
    }
    fanout_close(&search->round);
}

static void on_round_end(struct fanout *round)
{
    struct search *search = CONTAINER_OF(round, struct search, round);
    if (search->has_found && search->rounds_left)
        start_round(search);
    else
        finish(search);
}

void take_back_everywhere(const struct route *route, struct slice key, const struct item *item,
                          struct fanout *fanout)
{
    struct owners owners = layout_owners(route->pool->layout, key);
    struct search *search = heap_alloc(search_size(owners.count));
    if (!search) {
        for (size_t i = 0; i < owners.count; i++)
            backend_journal_key(owners.at[i], key);
        hints_leave_for_copy(route, key);
        return;
    }
    *search =
        (struct search){ route, key, item, fanout, .rounds_left = DELETE_ROUNDS_MAX, .count = owners.count };
    for (size_t i = 0; i < owners.count; i++)
        search->owners[i] = (struct owner){ .search = search, .backend = owners.at[i] };
    fanout_add(fanout);
    start_round(search);
}
