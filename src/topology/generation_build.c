#include "topology/generation_build.h"

#include "topology/pool_build.h"

enum { NO_ID = 0 };

/* The search starts at the address's own index, which is where it is at the end of a warm-up. */
static uint64_t listen_id(const struct generation *running, const struct address *address, size_t index)
{
    size_t count = running ? running->listen_address_count : 0;
    for (size_t i = 0; i < count; i++) {
        const struct listen_address *old = &running->listen_addresses[(index + i) % count];
        if (address_equals(old->address, address))
            return old->id;
    }
    return NO_ID;
}

static bool list_listen_addresses(struct generation *generation, const struct generation *running)
{
    const struct config *config = generation->config;
    size_t count = 0;
    for (size_t i = 0; i < config->pool_count; i++)
        count += config->pools[i].listen_count;
    generation->listen_addresses = calloc(count + 1, sizeof *generation->listen_addresses);
    for (size_t i = 0; generation->listen_addresses && i < config->pool_count; i++) {
        for (size_t j = 0; j < config->pools[i].listen_count; j++) {
            const struct address *address = &config->pools[i].listen[j];
            size_t index = generation->listen_address_count++;
            generation->listen_addresses[index] =
                (struct listen_address){ listen_id(running, address, index), address, &generation->pools[i] };
        }
    }
    return generation->listen_addresses;
}

/* Returns a generation that lacks its pools and its new ids, or NULL. */
static struct generation *begin(struct runtime *runtime, const struct generation *running,
                                struct config *config)
{
    struct generation *generation = generation_new(runtime, config);
    if (!generation || list_listen_addresses(generation, running))
        return generation;
    generation_free(generation);
    return NULL;
}

static void give_ids(struct generation *generation, struct topology *topology, unsigned number)
{
    generation->serial = ++topology->last_id;
    generation->number = number;
    for (size_t i = 0; i < generation->listen_address_count; i++) {
        if (generation->listen_addresses[i].id == NO_ID)
            generation->listen_addresses[i].id = ++topology->last_id;
    }
}

struct generation *generation_load(struct runtime *runtime, struct config *config, struct error *error)
{
    error_format(error, "out of memory");
    struct generation *generation = generation_new(runtime, config);
    for (size_t i = 0; generation && i < config->pool_count; i++) {
        generation->pools[i].config = &config->pools[i];
        if (!pool_load_files(&generation->pools[i], error)) {
            generation_free(generation);
            return NULL;
        }
    }
    return generation;
}

struct generation *generation_build(const struct generation *loaded, const struct generation *running,
                                    const struct membership *memberships, struct error *error)
{
    error_format(error, "out of memory");
    struct generation *generation = begin(loaded->runtime, running, loaded->config);
    if (!generation || pools_build(generation, loaded, running, memberships, error))
        return generation;
    generation_free(generation);
    return NULL;
}

bool generation_finish(struct generation *generation, struct topology *topology)
{
    const struct generation *current = topology->current;
    give_ids(generation, topology, current ? current->number + (generation->config != current->config) : 1);
    return pools_finish(generation, topology);
}

struct generation *generation_build_if_due(struct topology *topology)
{
    const struct generation *current = topology->current;
    bool is_due = false;
    for (size_t i = 0; i < current->config->pool_count; i++)
        is_due |= warmups_any_finished(&current->pools[i].warmups) ||
                  pool_is_due_for_next_phase(&current->pools[i], topology);
    struct generation *generation = is_due ? begin(topology->runtime, current, current->config) : NULL;
    if (!generation)
        return NULL;
    give_ids(generation, topology, current->number);
    if (pools_carry_over(generation, topology))
        return generation;
    generation_free(generation);
    return NULL;
}
