#include "topology/generation.h"

#include "topology/stand_in.h"

void generation_free(struct generation *generation)
{
    for (size_t i = 0; generation->pools && i < generation->config->pool_count; i++)
        pool_destroy(&generation->pools[i]);
    config_release(generation->config);
    free(generation->pools);
    free(generation->listen_addresses);
    free(generation);
}

static void on_destroy(struct task *task)
{
    generation_free(CONTAINER_OF(task, struct generation, destroy));
}

struct generation *generation_new(struct runtime *runtime, struct config *config)
{
    struct generation *generation =
        aligned_calloc(sizeof *generation + runtime->thread_count * sizeof generation->refs[0]);
    if (!generation)
        return NULL;
    *generation = (struct generation){ runtime, .config = config_hold(config), .references = 1,
                                       .destroy.run = on_destroy };
    for (unsigned i = 0; i < runtime->thread_count; i++) {
        generation->refs[i] = (struct generation_ref){ generation, .loop = runtime->threads[i].loop };
        TAILQ_INIT(&generation->refs[i].waiting);
    }
    generation->pools = calloc(config->pool_count, sizeof *generation->pools);
    if (generation->pools)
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
