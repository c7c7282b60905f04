#include "topology/pool_drain.h"

/* `busy` is the set of the states and the addresses of pools that have older requests. */
static bool add_busy_pools(struct keymap *busy, const struct generation_ref *ref)
{
    bool ok = true;
    for (size_t i = 0; ok && i < ref->generation->config->pool_count; i++) {
        const struct pool *pool = &ref->generation->pools[i];
        if (ref->pools[i].users == 0)
            continue;
        ok = keymap_add(busy, SLICE_OF_OBJECT(pool->state));
        for (size_t j = 0; ok && j < pool->backend_count; j++)
            ok = keymap_add(busy, SLICE_OF_OBJECT(pool->backends[j].backend->address_hash));
    }
    return ok;
}

static bool is_concerned(const struct keymap *busy, const struct pool *pool)
{
    for (size_t i = 0; i < pool->backend_count; i++) {
        if (keymap_find(busy, SLICE_OF_OBJECT(pool->backends[i].backend->address_hash)))
            return true;
    }
    return keymap_find(busy, SLICE_OF_OBJECT(pool->state));
}

/* Returns whether there is news. */
static bool publish_drained_pools(const struct keymap *busy, const struct generation_ref *ref)
{
    const struct generation *generation = ref->generation;
    bool has_news = false;
    for (size_t i = 0; i < generation->config->pool_count; i++) {
        const struct pool *pool = &generation->pools[i];
        _Atomic uint64_t *serial = &pool->state->locals[ref->loop->index].oldest_serial;
        if (*serial < generation->serial && !is_concerned(busy, pool)) {
            *serial = generation->serial;
            has_news = true;
        }
    }
    return has_news;
}

/* If memory runs out, the pools wait until the worker has left the older generations altogether. */
void pool_drain_publish(const struct generation_ref *oldest)
{
    struct keymap busy;
    bool has_news = false;
    keymap_init(&busy);
    for (const struct generation_ref *ref = oldest; ref->newer && add_busy_pools(&busy, ref);
         ref = ref->newer)
        has_news |= publish_drained_pools(&busy, ref->newer);
    keymap_clear(&busy);
    if (has_news)
        runtime_wake_routing_threads(oldest->generation->runtime);
}

static bool awaits_boards(const struct pool *pool)
{
    return pool->awaits_boards && !pool->state->coordination.has_read_boards;
}

bool pool_has_drained(const struct topology *topology, const struct generation *generation,
                      const struct pool *pool)
{
    if (awaits_boards(pool) || (pool->failover_pool && awaits_boards(pool->failover_pool)))
        return false;
    if (pool->catches_up && topology->coordinated_serial < generation->serial)
        return false;
    for (unsigned i = FIRST_ROUTING_THREAD; i < topology->runtime->thread_count; i++) {
        if (topology->oldest_serials[i] < generation->serial &&
            pool->state->locals[i].oldest_serial < generation->serial)
            return false;
    }
    return true;
}
