#include "report/servers.h"

#include "base/keymap.h"
#include "report/pool_health.h"

static bool add_new_servers(struct servers *servers, struct keymap *seen, const struct pool *pool)
{
    for (size_t i = 0; i < pool->backend_count; i++) {
        struct backend *backend = pool->backends[i].backend;
        uint64_t server = backend_server_hash(backend);
        struct keymap_entry *entry = keymap_add(seen, SLICE_OF_OBJECT(server));
        if (!entry)
            return false;
        if (!entry->number) {
            servers->at[servers->count++] = backend;
            entry->number = servers->count;
        } else if (!backend_is_up(servers->at[entry->number - 1]) && backend_is_up(backend)) {
            servers->at[entry->number - 1] = backend; /* as when only one pool has the right password */
        }
    }
    return true;
}

bool servers_find(const struct generation *generation, const struct pool *pool, struct servers *servers)
{
    struct target_pools targets;
    target_pools_find(generation, pool, &targets);
    size_t most = pool->backend_count;
    for (size_t i = 0; i < targets.count; i++)
        most += targets.at[i]->backend_count;
    *servers = (struct servers){ .at = calloc(most + 1, sizeof(struct backend *)) };

    struct keymap seen;
    keymap_init(&seen);
    bool is_whole = servers->at && add_new_servers(servers, &seen, pool);
    for (size_t i = 0; is_whole && i < targets.count; i++)
        is_whole = add_new_servers(servers, &seen, targets.at[i]);
    keymap_clear(&seen);
    return is_whole;
}
