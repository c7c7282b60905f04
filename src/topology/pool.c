#include "topology/pool.h"

void pool_destroy(struct pool *pool)
{
    pool_state_release(pool->state);
    layout_release(pool->layout);
    warmups_destroy(&pool->warmups);
    tls_context_release(pool->client_tls);
    tls_context_release(pool->backend_tls);
    free(pool->backends);
}

size_t pool_backends_up(const struct pool *pool)
{
    size_t up = 0;
    for (size_t i = 0; i < pool->layout->count; i++)
        up += backend_is_up(pool->layout->backends[i]);
    return up;
}

bool pool_needs_sweep(const struct pool *pool)
{
    if (!pool->config->sweep)
        return false;
    for (size_t i = 0; pool->layout->copies > 1 && i < pool->layout->count; i++) {
        if (refill_due(&pool->layout->backends[i]->refill))
            return true;
    }
    return warmups_unswept_resize(&pool->warmups) != 0;
}
