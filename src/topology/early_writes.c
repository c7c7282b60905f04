#include "topology/early_writes.h"

#include <stdio.h>

#include "topology/holders.h"

/* The keys are exempt, since a fault of DNS must not get a backend flushed. */
static void journal_at_holders(const struct pool *pool, const struct journal_entry *entry)
{
    if (entry->is_flush) {
        for (size_t i = 0; i < pool->backend_count; i++)
            journal_peers_add(&pool->backends[i].backend->journal_peers, entry);
        return;
    }
    struct holders holders;
    holders_find(&holders, pool, entry->key);
    for (size_t i = 0; i < holders.count; i++)
        backend_journal_exempt_key(holders.at[i], entry->key);
}

static void pass_on(struct journal *journal, const struct pool *pool)
{
    struct journal_batch *batch = journal_list(journal, JOURNAL_ALL, SIZE_MAX);
    if (!batch && journal->size)
        log_warn("pool %s: out of memory; keys that were written before it had backends may have old values",
                 pool->config->name);
    for (size_t i = 0; batch && i < batch->count; i++) {
        journal_at_holders(pool, &batch->entries[i]);
        journal_remove(journal, &batch->entries[i]);
    }
    free(batch);
}

static void configure_empty(const struct pool *pool)
{
    char label[BACKEND_LABEL_MAX];
    snprintf(label, sizeof label, "pool %s, which has no backend yet,", pool->config->name);
    backend_configure(
        pool->layout->backends[0],
        &(struct backend_settings){ .journal_limit = pool->config->journal_limit, .label = label });
}

void early_writes_pass_on(const struct generation *before, const struct generation *after)
{
    for (const struct pool *pool = after->pools; pool < after->pools + after->config->pool_count; pool++) {
        const struct pool *previous = before ? generation_find_pool(before, pool->config->name) : NULL;
        if (pool->layout->count == 0)
            configure_empty(pool);
        else if (previous && previous->layout->count == 0)
            pass_on(&previous->layout->backends[0]->journal, pool);
    }
}
