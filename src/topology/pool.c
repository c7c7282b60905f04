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
