#include "config/config.h"

#include <stdlib.h>

struct config *config_hold(struct config *config)
{
    config->references++;
    return config;
}

void config_release(struct config *config)
{
    if (!config || --config->references)
        return;
    arena_free(&config->arena);
    free(config);
}

size_t config_find_pool(const struct config *config, const char *name)
{
    for (size_t i = 0; i < config->pool_count; i++)
        if (strcmp(config->pools[i].name, name) == 0)
            return i;
    return NO_POOL;
}
