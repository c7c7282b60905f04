#include "topology/generation.h"

#include "runtime/runtime.h"
#include "topology/pool_build.h"

static void retire(struct task *task)
{
    struct generation *generation = CONTAINER_OF(task, struct generation, retire);
    for (size_t i = 0; generation->pools && i < generation->config->pool_count; i++)
        pool_destroy(&generation->pools[i]);
    shared_config_release(generation->source);
    free(generation->pools);
    free(generation->listen_addresses);
    free(generation);
}

static uint64_t entrance_id(struct runtime *runtime, const struct address *address)
{
    for (size_t i = 0; runtime->current && i < runtime->current->listen_address_count; i++) {
        if (address_equals(runtime->current->listen_addresses[i].address, address))
            return runtime->current->listen_addresses[i].id;
    }
    return ++runtime->last_id;
}

static bool list_entrances(struct generation *generation)
{
    const struct config *config = generation->config;
    size_t count = 0;
    for (size_t i = 0; i < config->pool_count; i++)
        count += config->pools[i].listen_count;
    generation->listen_addresses = calloc(count + 1, sizeof *generation->listen_addresses);
    for (size_t i = 0; generation->listen_addresses && i < config->pool_count; i++) {
        for (size_t j = 0; j < config->pools[i].listen_count; j++) {
            const struct address *address = &config->pools[i].listen[j];
            generation->listen_addresses[generation->listen_address_count++] =
                (struct listen_address){ entrance_id(generation->runtime, address), address,
                                         &generation->pools[i] };
        }
    }
    return generation->listen_addresses;
}

/* Takes the reference to `source`. The pools are left blank. */
static struct generation *generation_new(struct runtime *runtime, struct shared_config *source,
                                         unsigned number)
{
    struct generation *generation =
        aligned_calloc(sizeof *generation + runtime->thread_count * sizeof generation->views[0]);
    if (!generation) {
        shared_config_release(source);
        return NULL;
    }
    *generation = (struct generation){ runtime,         ++runtime->last_id,  number, source->config, source,
                                       .references = 1, .retire.run = retire };
    for (unsigned i = 0; i < runtime->thread_count; i++) {
        generation->views[i] = (struct generation_ref){ generation, runtime->threads[i].loop, .users = 0 };
        TAILQ_INIT(&generation->views[i].waiting);
    }
    generation->pools = calloc(source->config->pool_count, sizeof *generation->pools);
    if (generation->pools && list_entrances(generation))
        return generation;
    retire(&generation->retire);
    return NULL;
}

struct generation *generation_build(struct runtime *runtime, struct config *config, struct error *error)
{
    error_format(error, "out of memory");
    struct shared_config *source = shared_config_new(config);
    struct generation *generation =
        source ? generation_new(runtime, source, runtime->current ? runtime->current->number + 1 : 1) : NULL;
    if (!generation || pools_build(generation, runtime->current, error))
        return generation;
    retire(&generation->retire);
    return NULL;
}

struct generation *generation_after_warmup(struct runtime *runtime)
{
    const struct generation *current = runtime->current;
    bool has_news = false;
    for (size_t i = 0; i < current->config->pool_count; i++)
        has_news |= pool_has_finished_warmup(&current->pools[i]);
    struct generation *generation =
        has_news ? generation_new(runtime, shared_config_hold(current->source), current->number) : NULL;
    if (!generation || pools_carry_over(generation, current))
        return generation;
    retire(&generation->retire);
    return NULL;
}

void generation_configure_backends(const struct generation *generation)
{
    for (size_t i = 0; i < generation->config->pool_count; i++) {
        const struct pool *pool = &generation->pools[i];
        for (size_t j = 0; j < pool->backend_count; j++) {
            double share = j < pool->layout->count ? placement_share(pool->layout->placement, j) : 0;
            backend_configure(pool->backends[j].backend, pool->config, pool->backends[j].name, share,
                              pool->backend_tls);
        }
    }
}

void generation_release(struct generation *generation)
{
    if (--generation->references == 0)
        loop_post(generation->runtime->threads[MAIN_THREAD].loop, &generation->retire);
}

bool generation_is_sole(const struct generation *generation)
{
    const struct runtime *runtime = generation->runtime;
    for (unsigned i = MAIN_THREAD + 1; i < runtime->thread_count; i++) {
        if (runtime->threads[i].oldest_serial < generation->serial)
            return false;
    }
    return true;
}

void generation_review_loans(const struct generation *generation)
{
    for (size_t i = 0; i < generation->config->pool_count; i++)
        loans_review(&generation->pools[i]);
}

const struct pool *generation_find_pool(const struct generation *generation, const char *name)
{
    size_t index = config_find_pool(generation->config, name);
    return index == NO_POOL ? NULL : &generation->pools[index];
}

const struct pool *generation_pool_for(const struct generation *generation, uint64_t listen_address,
                                       const struct pool_state *state)
{
    for (size_t i = 0; i < generation->listen_address_count; i++) {
        if (generation->listen_addresses[i].id == listen_address)
            return generation->listen_addresses[i].pool;
    }
    for (size_t i = 0; i < generation->config->pool_count; i++) {
        if (generation->pools[i].state == state)
            return &generation->pools[i];
    }
    return NULL;
}
