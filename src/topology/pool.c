#include "topology/pool.h"

void pool_destroy(struct pool *pool)
{
    pool_state_release(pool->state);
    standing_state_release(pool->standing);
    layout_release(pool->layout);
    warmups_destroy(&pool->warmups);
    resize_destroy(&pool->resize);
    membership_destroy(&pool->membership);
    for (size_t i = 0; i < pool->alternate_count; i++)
        layout_release(pool->alternates[i]);
    tls_context_release(pool->client_tls);
    tls_context_release(pool->backend_tls);
    passwords_release(pool->client_passwords);
    passwords_release(pool->backend_login);
    free(pool->backends);
    free(pool->drained);
}

size_t pool_backends_up(const struct pool *pool)
{
    size_t up = 0;
    for (size_t i = 0; i < pool->layout->count; i++)
        up += backend_is_up(pool->layout->backends[i]);
    return up;
}

/* The backends that a waiting resize adds come straight after the layout's. */
micros pool_unswept_resize(const struct pool *pool)
{
    const struct resize *resize = &pool->resize;
    size_t count = pool->layout->count;
    bool must_empty = pool->config->sweep && resize->began > pool->state->sweep.ended &&
                      pool->backend_count > count && resize_empties(resize, pool->backends[count].backend);
    return MAX(warmups_unswept_resize(&pool->warmups), must_empty ? resize->began : 0);
}

bool pool_needs_sweep(const struct pool *pool)
{
    if (!pool->config->sweep)
        return false;
    for (size_t i = 0; pool->layout->copies > 1 && i < pool->layout->count; i++) {
        if (refill_due(&pool->layout->backends[i]->refill))
            return true;
    }
    return pool_unswept_resize(pool) != 0;
}

const char *pool_backend_name(const struct pool *pool, const struct backend *backend)
{
    for (; pool; pool = pool->failover_pool) {
        for (size_t i = 0; i < pool->backend_count; i++) {
            if (pool->backends[i].backend == backend)
                return pool->backends[i].name;
        }
    }
    return backend->address.text;
}
