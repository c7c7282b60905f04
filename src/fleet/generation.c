#include "fleet/generation.h"

#include "fleet/fleet.h"
#include "fleet/pool_build.h"

static void retire(struct task *task)
{
    struct generation *generation = CONTAINER_OF(task, struct generation, retire);
    for (size_t i = 0; generation->pools && i < generation->config->pool_count; i++)
        pool_destroy(&generation->pools[i]);
    shared_config_release(generation->source);
    free(generation->pools);
    free(generation->entrances);
    free(generation);
}

static uint64_t entrance_id(struct fleet *fleet, const struct address *address)
{
    for (size_t i = 0; fleet->current && i < fleet->current->entrance_count; i++) {
        if (address_equals(fleet->current->entrances[i].address, address))
            return fleet->current->entrances[i].id;
    }
    return ++fleet->last_id;
}

static bool list_entrances(struct generation *generation)
{
    const struct config *config = generation->config;
    size_t count = 0;
    for (size_t i = 0; i < config->pool_count; i++)
        count += config->pools[i].listen_count;
    generation->entrances = calloc(count + 1, sizeof *generation->entrances);
    for (size_t i = 0; generation->entrances && i < config->pool_count; i++) {
        for (size_t j = 0; j < config->pools[i].listen_count; j++) {
            const struct address *address = &config->pools[i].listen[j];
            generation->entrances[generation->entrance_count++] =
                (struct entrance){ entrance_id(generation->fleet, address), address, &generation->pools[i] };
        }
    }
    return generation->entrances;
}

/* Takes the reference to `source`. The pools are left blank. */
static struct generation *generation_new(struct fleet *fleet, struct shared_config *source, unsigned number)
{
    struct generation *generation =
        aligned_calloc(sizeof *generation + fleet->thread_count * sizeof generation->views[0]);
    if (!generation) {
        shared_config_release(source);
        return NULL;
    }
    *generation = (struct generation){ fleet,           ++fleet->last_id,    number, source->config, source,
                                       .references = 1, .retire.run = retire };
    for (unsigned i = 0; i < fleet->thread_count; i++) {
        generation->views[i] = (struct view){ generation, fleet->threads[i].loop, .users = 0 };
        TAILQ_INIT(&generation->views[i].waiting);
    }
    generation->pools = calloc(source->config->pool_count, sizeof *generation->pools);
    if (generation->pools && list_entrances(generation))
        return generation;
    retire(&generation->retire);
    return NULL;
}

struct generation *generation_build(struct fleet *fleet, struct config *config, struct error *error)
{
    error_format(error, "out of memory");
    struct shared_config *source = shared_config_new(config);
    struct generation *generation =
        source ? generation_new(fleet, source, fleet->current ? fleet->current->number + 1 : 1) : NULL;
    if (!generation || pools_build(generation, fleet->current, error))
        return generation;
    retire(&generation->retire);
    return NULL;
}

struct generation *generation_after_warmup(struct fleet *fleet)
{
    const struct generation *current = fleet->current;
    bool has_news = false;
    for (size_t i = 0; i < current->config->pool_count; i++)
        has_news |= pool_has_finished_warmup(&current->pools[i]);
    struct generation *generation =
        has_news ? generation_new(fleet, shared_config_hold(current->source), current->number) : NULL;
    if (!generation || pools_carry_over(generation, current))
        return generation;
    retire(&generation->retire);
    return NULL;
}

void generation_configure_backends(const struct generation *generation)
{
    for (size_t i = 0; i < generation->config->pool_count; i++) {
        const struct pool *pool = &generation->pools[i];
        for (size_t j = 0; j < pool->roster_count; j++) {
            double share = j < pool->layout->count ? placement_share(pool->layout->placement, j) : 0;
            backend_configure(pool->roster[j].backend, pool->config, pool->roster[j].name, share,
                              pool->backend_tls);
        }
    }
}

void generation_release(struct generation *generation)
{
    if (--generation->references == 0)
        loop_post(generation->fleet->threads[MAIN_THREAD].loop, &generation->retire);
}

bool generation_is_sole(const struct generation *generation)
{
    const struct fleet *fleet = generation->fleet;
    for (unsigned i = MAIN_THREAD + 1; i < fleet->thread_count; i++) {
        if (fleet->threads[i].oldest_serial < generation->serial)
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

const struct pool *generation_pool_for(const struct generation *generation, uint64_t entrance,
                                       const struct pool_state *state)
{
    for (size_t i = 0; i < generation->entrance_count; i++) {
        if (generation->entrances[i].id == entrance)
            return generation->entrances[i].pool;
    }
    for (size_t i = 0; i < generation->config->pool_count; i++) {
        if (generation->pools[i].state == state)
            return &generation->pools[i];
    }
    return NULL;
}
