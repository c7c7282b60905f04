#include "topology/generation_build.h"

#include "topology/pool_build.h"

static uint64_t listen_id(struct topology *topology, const struct address *address)
{
    const struct generation *current = topology->current;
    for (size_t i = 0; current && i < current->listen_address_count; i++) {
        if (address_equals(current->listen_addresses[i].address, address))
            return current->listen_addresses[i].id;
    }
    return ++topology->last_id;
}

static bool list_listen_addresses(struct topology *topology, struct generation *generation)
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
                (struct listen_address){ listen_id(topology, address), address, &generation->pools[i] };
        }
    }
    return generation->listen_addresses;
}

/* Returns a generation that lacks only its pools, or NULL. */
static struct generation *begin(struct topology *topology, struct config *config, unsigned number)
{
    struct generation *generation = generation_new(topology->runtime, config);
    if (!generation)
        return NULL;
    generation->serial = ++topology->last_id;
    generation->number = number;
    if (list_listen_addresses(topology, generation))
        return generation;
    generation_free(generation);
    return NULL;
}

struct generation *generation_build(struct topology *topology, struct config *config,
                                    const struct member_list *members, struct error *error)
{
    error_format(error, "out of memory");
    struct generation *generation =
        begin(topology, config, topology->current ? topology->current->number + 1 : 1);
    if (!generation || pools_build(generation, topology, members, error))
        return generation;
    generation_free(generation);
    return NULL;
}

struct generation *generation_build_after_warmup(struct topology *topology)
{
    const struct generation *current = topology->current;
    bool has_finished = false;
    for (size_t i = 0; i < current->config->pool_count; i++)
        has_finished |= warmups_any_finished(&current->pools[i].warmups);
    struct generation *generation = has_finished ? begin(topology, current->config, current->number) : NULL;
    if (!generation || pools_carry_over(generation, topology))
        return generation;
    generation_free(generation);
    return NULL;
}
