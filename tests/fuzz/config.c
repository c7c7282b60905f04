/* Any bytes give a configuration that keeps its promises, or an error that is one line and names the file. */
#include <assert.h>
#include <stdlib.h>

#include "config/routes.h"
#include "config/twemproxy/convert.h"

#define PATH "/etc/chashd/fuzz.yml"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

static void check_message(const char *message)
{
    char shown[sizeof(struct error) * ESCAPE_GROWTH];
    escape(slice_of(message), ESCAPE_TEXT, shown, sizeof shown);
    assert(slice_starts_with(slice_of(shown), SLICE(PATH ":")));
    for (const char *at = shown; *at; at++)
        assert((uint8_t)*at >= ' ');
}

static void check_pool(const struct config *config, size_t index)
{
    const struct pool_config *pool = &config->pools[index];
    assert(config_find_pool(config, pool->name) == index);
    assert(pool->copies >= 1 && pool->copies <= COPIES_MAX);
    if (pool->discover)
        assert(config->members[index].count == 0 && !pool->resize && *pool->discover->name);
    else
        assert(pool->copies <= config->members[index].count);
    assert(pool->connections >= 1 && pool->connections <= CONNECTIONS_MAX);
    assert(pool->timeout > 0 && pool->probe_interval > 0 && pool->max_value <= config->max_memory);
    assert((pool->failover == FAILOVER_POOL) == (pool->failover_pool < config->pool_count));
    for (size_t i = 0; i < pool->route_count; i++) {
        const struct prefix_route *route = &pool->routes[i];
        assert(routes_find_pool(config, index, route->prefix) ==
               routes_find_pool(config, route->pool, route->prefix));
    }
}

static void check_same_members(const struct member_list *a, const struct member_list *b)
{
    assert(a->count == b->count);
    for (size_t i = 0; i < a->count; i++) {
        assert(address_equals(&a->addresses[i], &b->addresses[i]));
        assert(strcmp(a->at[i].name, b->at[i].name) == 0);
        assert(strcmp(a->at[i].label, b->at[i].label) == 0);
        assert(MAX(a->at[i].weight, 1) == MAX(b->at[i].weight, 1));
    }
}

static void check_conversion(const struct config *config)
{
    struct text native = { 0 };
    struct error error;
    config_convert(config, &native);
    struct config *converted = config_parse(text_slice(&native), PATH, &error);
    assert(converted && converted->pool_count == config->pool_count);
    for (size_t i = 0; i < config->pool_count; i++) {
        assert(placement_rules_equal(&config->pools[i].placement, &converted->pools[i].placement));
        check_same_members(&config->members[i], &converted->members[i]);
    }
    config_release(converted);
    text_free(&native);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct error error;
    struct config *config = config_parse((struct slice){ (const char *)data, size }, PATH, &error);
    if (!config) {
        check_message(error.message);
        return 0;
    }
    for (size_t i = 0; i < config->warning_count; i++)
        check_message(config->warnings[i]);
    for (size_t i = 0; i < config->pool_count; i++)
        check_pool(config, i);
    if (config->dialect == DIALECT_TWEMPROXY)
        check_conversion(config);
    config_release(config);
    return 0;
}
