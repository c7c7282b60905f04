#include "topology/pool.h"

struct pool_state *pool_state_new(unsigned thread_count)
{
    struct pool_state *state = aligned_calloc(sizeof *state + thread_count * sizeof state->counters[0]);
    struct hot_sampler *samplers = state ? aligned_calloc(thread_count * sizeof *samplers) : NULL;
    if (!samplers) {
        free(state);
        return NULL;
    }
    state->references = 1;
    state->thread_count = thread_count;
    state->samplers = samplers;
    loans_init(&state->loans);
    return state;
}

struct pool_state *pool_state_hold(struct pool_state *state)
{
    state->references++;
    return state;
}

void pool_state_release(struct pool_state *state)
{
    if (!state || --state->references)
        return;
    loans_destroy(&state->loans);
    for (unsigned i = 0; i < state->thread_count; i++)
        hot_sampler_destroy(&state->samplers[i]);
    free(state->samplers);
    free(state);
}

struct search {
    const struct layout *layout;
    struct slice key;
    enum skipping skipping;
};

static bool can_serve(size_t member, const void *context)
{
    const struct search *search = context;
    struct backend *backend = search->layout->backends[member];
    if (backend_is_up(backend))
        return true;
    if (search->skipping == SKIP_AND_JOURNAL)
        journal_add(backend, search->key);
    return false;
}

static struct backend *find_within(const struct pool *pool, struct slice key, enum skipping skipping)
{
    const struct layout *layout = pool->layout;
    const struct search search = { layout, key, skipping };
    size_t member = placement_owner(layout->placement, key);
    if (can_serve(member, &search))
        return layout->backends[member];
    if (pool->config->failover != FAILOVER_NEXT)
        return NULL;
    member = placement_first(layout->placement, key, can_serve, &search);
    return member == NO_MEMBER ? NULL : layout->backends[member];
}

struct backend *pool_find_server(const struct pool *pool, struct slice key, enum skipping skipping)
{
    struct backend *backend = find_within(pool, key, skipping);
    return backend || !pool->failover_pool ? backend : find_within(pool->failover_pool, key, skipping);
}

size_t pool_backends_up(const struct pool *pool)
{
    size_t up = 0;
    for (size_t i = 0; i < pool->layout->count; i++)
        up += backend_is_up(pool->layout->backends[i]);
    return up;
}

micros pool_warmup_left(const struct pool *pool)
{
    micros now = clock_now(), left = 0;
    for (size_t i = 0; i < pool->earlier_count; i++)
        left = MAX(left, pool->earlier[i].deadline - now);
    return left;
}
