#include "monitor/sweep/same_server.h"

bool same_server_in_other_pool(const struct generation *generation, const struct pool *pool,
                               struct backend *backend)
{
    const struct pool *end = generation->pools + generation->config->pool_count;
    for (const struct pool *other = generation->pools; other < end; other++) {
        for (size_t i = 0; other != pool && i < other->layout->count; i++) {
            if (backend_is_same_server(other->layout->backends[i], backend))
                return true;
        }
    }
    return false;
}

static bool is_added(const struct pool *pool, const struct backend *backend)
{
    for (size_t i = 0; i < pool->warmups.count; i++) {
        if (!layout_lists(pool->warmups.at[i].from, backend))
            return true;
    }
    return false;
}

struct backend *same_server_next_candidate(const struct pool *pool, const struct backend *backend,
                                           size_t *position)
{
    if (layout_lists(pool->layout, backend))
        return NULL;
    bool is_joining = resize_empties(&pool->resize, backend);
    while (*position < pool->layout->count) {
        struct backend *other = pool->layout->backends[(*position)++];
        if (is_added(pool, other) || is_joining)
            return other;
    }
    return NULL;
}
