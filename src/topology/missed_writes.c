#include "topology/missed_writes.h"

#include <stdio.h>

#include "topology/holders.h"

struct handover {
    struct hint_queue *hints;
    const struct pool *pool;
    bool is_whole;
};

static void leave_hint(struct handover *handover, struct backend *target, const struct hint *hint)
{
    if (handover->pool->config->coordinate)
        handover->is_whole &= hint_queue_add_for(handover->hints, target, hint, NULL);
}

/* The keys are exempt, since a fault of DNS or of this proxy's network must not get a backend flushed. */
static void pass_key_on(struct handover *handover, const struct backend *from, struct slice key)
{
    struct holders holders;
    holders_find(&holders, handover->pool, key);
    for (size_t i = 0; i < holders.count; i++) {
        if (holders.at[i] == from)
            continue;
        backend_journal_exempt_key(holders.at[i], key);
        leave_hint(handover, holders.at[i], &(struct hint){ HINT_DELETE, .key = key });
    }
}

/* A backend that is up is flushed at once. A hint would have it flushed again. */
static void pass_flush_on(struct handover *handover, const struct journal_entry *flush)
{
    for (size_t i = 0; i < handover->pool->backend_count; i++) {
        struct backend *backend = handover->pool->backends[i].backend;
        journal_peers_add(&backend->journal_peers, flush);
        if (!backend_is_up(backend))
            leave_hint(handover, backend, &(struct hint){ HINT_OVERFLOW, .flush_time = flush->flush_time });
    }
}

/* A real backend keeps its entries, and its pending flush may be only its own journal's overflow. */
static void pass_on(struct hint_queue *hints, struct backend *from, bool is_real, const struct pool *pool)
{
    struct journal_batch *batch = journal_list(&from->journal, JOURNAL_ALL, SIZE_MAX);
    struct handover handover = { hints, pool, .is_whole = batch || !from->journal.size };
    for (size_t i = 0; batch && i < batch->count; i++) {
        const struct journal_entry *entry = &batch->entries[i];
        if (!entry->is_flush)
            pass_key_on(&handover, from, entry->key);
        else if (!is_real)
            pass_flush_on(&handover, entry);
        if (!is_real)
            journal_remove(&from->journal, entry);
    }
    free(batch);
    if (!handover.is_whole)
        log_warn("pool %s: out of memory; keys whose writes failed may have old values", pool->config->name);
}

static void configure_empty(const struct pool *pool)
{
    char label[BACKEND_LABEL_MAX];
    snprintf(label, sizeof label, "pool %s, which has no backend yet,", pool->config->name);
    backend_configure(
        pool->layout->backends[0],
        &(struct backend_settings){ .journal_limit = pool->config->journal_limit, .label = label });
}

/* In a resize that it was waiting for, its writes have been journaled at the next owners too. */
static bool has_jumped(const struct pool *pool, const struct pool *previous)
{
    return pool->has_new_schedule && !layout_is_alike(pool->layout, previous->layout) &&
           !layout_is_alike(pool->layout, pool_final_layout(previous));
}

static void follow_pool(struct hint_queue *hints, const struct pool *pool, const struct pool *previous)
{
    struct layout **empty = &pool->state->discovery.empty_layout;
    if (previous->layout->count == 0) {
        layout_release(*empty);
        *empty = layout_hold(previous->layout);
        pass_on(hints, (*empty)->backends[0], false, pool);
    } else if (has_jumped(pool, previous)) {
        for (size_t i = 0; i < previous->backend_count; i++)
            pass_on(hints, previous->backends[i].backend, true, pool);
    }
}

void missed_writes_pass_on(struct hint_queue *hints, const struct generation *current,
                           const struct generation *next)
{
    for (const struct pool *pool = next->pools; pool < next->pools + next->config->pool_count; pool++) {
        const struct pool *previous = current ? generation_find_pool(current, pool->config->name) : NULL;
        if (pool->layout->count == 0)
            configure_empty(pool);
        else if (previous)
            follow_pool(hints, pool, previous);
    }
}

void missed_writes_finish(struct hint_queue *hints, const struct pool *pool, bool have_drained)
{
    struct layout **empty = &pool->state->discovery.empty_layout;
    pass_on(hints, (*empty)->backends[0], false, pool);
    if (!have_drained)
        return;
    layout_release(*empty);
    *empty = NULL;
}
