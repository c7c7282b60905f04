#include "topology/generation.h"

#include "topology/stand_in.h"

/* Accepts NULL. */
static void free_pool_refs(struct pool_ref *pools, size_t count)
{
    for (size_t i = 0; pools && i < count; i++)
        free(pools[i].turns);
    free(pools);
}

void generation_free(struct generation *generation)
{
    for (size_t i = 0; generation->pools && i < generation->config->pool_count; i++)
        pool_destroy(&generation->pools[i]);
    for (unsigned i = 0; i < generation->runtime->thread_count; i++)
        free_pool_refs(generation->refs[i].pools, generation->config->pool_count);
    config_release(generation->config);
    free(generation->pools);
    free(generation->listen_addresses);
    free(generation);
}

static void on_destroy(struct task *task)
{
    generation_free(CONTAINER_OF(task, struct generation, destroy));
}

static bool init_ref(struct generation *generation, unsigned thread)
{
    size_t count = generation->config->pool_count;
    struct pool_ref *pools = aligned_calloc(roundup(count * sizeof *pools, CACHE_LINE));
    generation->refs[thread] = (struct generation_ref){ generation, generation->runtime->threads[thread].loop,
                                                        .pools = pools, .pools_undrained = count };
    for (size_t i = 0; pools && i < count; i++)
        TAILQ_INIT(&pools[i].waiting);
    return pools;
}

struct generation *generation_new(struct runtime *runtime, struct config *config)
{
    struct generation *generation =
        aligned_calloc(sizeof *generation + runtime->thread_count * sizeof generation->refs[0]);
    if (!generation)
        return NULL;
    *generation = (struct generation){ runtime, .config = config_hold(config), .references = 1,
                                       .destroy.run = on_destroy };
    generation->pools = calloc(config->pool_count, sizeof *generation->pools);
    for (size_t i = 0; i < config->pool_count; i++)
        generation->has_slow_log |= config->pools[i].slow_log > 0;
    bool ok = generation->pools;
    for (unsigned i = 0; ok && i < runtime->thread_count; i++)
        ok = init_ref(generation, i);
    if (ok)
        return generation;
    generation_free(generation);
    return NULL;
}

void generation_release(struct generation *generation)
{
    if (--generation->references == 0)
        loop_post(runtime_main_loop(generation->runtime), &generation->destroy);
}

void generation_review_stand_ins(const struct generation *generation)
{
    for (size_t i = 0; i < generation->config->pool_count; i++)
        stand_in_review(&generation->pools[i]);
}

const struct pool *generation_find_pool(const struct generation *generation, const char *name)
{
    size_t index = config_find_pool(generation->config, name);
    return index == NO_POOL ? NULL : &generation->pools[index];
}

const struct pool *generation_pool_of(const struct generation *generation, const struct backend *backend)
{
    for (const struct pool *pool = generation->pools;
         pool < generation->pools + generation->config->pool_count; pool++) {
        if (layout_lists(pool->layout, backend))
            return pool;
    }
    return NULL;
}

const struct pool *generation_pool_for(const struct generation *generation, uint64_t listen_id,
                                       const struct pool_state *state)
{
    for (size_t i = 0; i < generation->listen_address_count; i++) {
        if (generation->listen_addresses[i].id == listen_id)
            return generation->listen_addresses[i].pool;
    }
    for (size_t i = 0; i < generation->config->pool_count; i++) {
        if (generation->pools[i].state == state)
            return &generation->pools[i];
    }
    return NULL;
}
