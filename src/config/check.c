#include "config/check.h"

#include "config/backend_loops.h"
#include "config/coordination.h"
#include "config/copies.h"
#include "config/layout_settings.h"
#include "config/listeners.h"
#include "config/members.h"
#include "config/pool_graph.h"
#include "config/quantity.h"
#include "config/swept_servers.h"
#include "config/zones.h"

static bool check_random(struct loader *loader, const struct draft *draft)
{
    const struct pool_config *pool = &draft->pool;
    const char *key = pool->copies > 1                  ? "copies"
                      : pool->warmup                    ? "warmup"
                      : pool->sweep                     ? "sweep"
                      : pool->resize                    ? "resize"
                      : pool->discover                  ? "discover"
                      : pool->coordinate                ? "coordinate"
                      : pool->failover == FAILOVER_POOL ? "failover"
                                                        : NULL;
    if (pool->placement.kind != PLACEMENT_RANDOM || !key)
        return true;
    struct field field = field_child(&draft->field, key);
    return REFUSE(loader, &field, "cannot be combined with placement: random, where a key has no owner");
}

/* What keeps a pool from holding each key on one known backend, or NULL. */
static const char *stand_in_obstacle(const struct pool_config *pool)
{
    if (pool->copies > 1)
        return "copies";
    if (pool->warmup)
        return "warmup";
    if (pool->resize)
        return "a resize";
    if (pool->discover)
        return "discover, which resizes it";
    if (pool->route_count)
        return "routes";
    if (pool->placement.kind == PLACEMENT_RANDOM)
        return "placement: random";
    return pool->failover == FAILOVER_POOL ? "a failover pool of its own" : NULL;
}

static bool check_stand_in(struct loader *loader, const struct draft *draft)
{
    if (draft->pool.failover != FAILOVER_POOL)
        return true;
    const struct pool_config *target = &loader->drafts[draft->pool.failover_pool].pool;
    const char *obstacle = stand_in_obstacle(target);
    struct field field = field_child(&draft->field, "failover");
    return !obstacle ||
           REFUSE(loader, &field,
                  "pool \"%s\" cannot stand in because it has %s; a stand-in keeps each key on one known "
                  "backend, so that an old value can be deleted there",
                  target->name, obstacle);
}

static bool check_backend_tls(struct loader *loader, const struct draft *draft)
{
    const struct pool_config *pool = &draft->pool;
    struct field field = field_child(&draft->field, "backend_tls");
    if (!pool->backend_tls.enabled || pool->backend_tls.server_name)
        return true;
    for (const struct draft *layout = draft; layout; layout = layout->from)
        for (size_t i = 0; i < layout->members.count; i++)
            if (layout->members.addresses[i].is_unix)
                return REFUSE(loader, &field,
                              "the socket %s has no host name to verify; expected server_name",
                              layout->members.addresses[i].text);
    return true;
}

static bool fit_max_value(struct loader *loader, struct draft *draft)
{
    size_t max_memory = loader->config->max_memory, *max_value = &draft->pool.max_value;
    struct field field = field_child(&draft->field, "max_value");
    if (!field.value)
        *max_value = MIN(*max_value, max_memory / 2);
    if (*max_value > max_memory)
        return REFUSE(loader, &field, "a value of %s does not fit in max_memory, which is %s",
                      spell_size(*max_value).text, spell_size(max_memory).text);
    if (*max_value > max_memory / 2)
        loader_warn(
            loader, &field,
            "two values of %s at once would pass max_memory, which is %s, and cost a client its connection",
            spell_size(*max_value).text, spell_size(max_memory).text);
    return true;
}

static void warn_if_given(struct loader *loader, const struct draft *draft, const char *key,
                          const char *reason)
{
    struct field field = field_child(&draft->field, key);
    if (field.value)
        loader_warn(loader, &field, "has no effect, because the pool %s", reason);
}

static void warn_of_idle_keys(struct loader *loader, const struct draft *draft)
{
    const struct pool_config *pool = &draft->pool;
    bool has_socket = false;
    for (size_t i = 0; i < pool->listen_count; i++)
        has_socket |= pool->listen[i].is_unix;
    if (!has_socket)
        warn_if_given(loader, draft, "socket_mode", "listens on no unix socket");
    if (pool->tls.enabled && pool->listen_count == 0)
        warn_if_given(loader, draft, "tls", "does not listen; backend_tls secures its backends");
    if (pool->auth_file && pool->listen_count == 0)
        warn_if_given(loader, draft, "auth_file",
                      "does not listen; backend_auth_file logs in to its backends");
}

static bool check_resize(struct loader *loader, const struct draft *draft)
{
    const struct pool_config *pool = &draft->pool;
    if (!pool->resize)
        return true;
    struct field placement = field_child(&draft->from->field, "placement");
    if (pool->resize->placement.kind == PLACEMENT_RANDOM)
        return REFUSE(loader, &placement, "a resize cannot start from random, where a key has no owner");
    if (!copies_check_previous(loader, draft->from) || !members_check(loader, draft->from))
        return false;
    struct layout_settings own = { &pool->placement, &draft->members, pool->copies, pool->copies_are_all };
    if (layout_settings_equal(own, layout_settings_before(pool->resize)))
        loader_warn(loader, &draft->resize,
                    "has no effect, because from is the same as the pool's own layout");
    return true;
}

static bool check_pool(struct loader *loader, struct draft *draft)
{
    warn_of_idle_keys(loader, draft);
    zones_warn(loader, draft);
    return check_random(loader, draft) && copies_check(loader, draft) && check_stand_in(loader, draft) &&
           members_check(loader, draft) && check_resize(loader, draft) && coordination_check(loader, draft) &&
           check_backend_tls(loader, draft) && fit_max_value(loader, draft);
}

bool check_drafts(struct loader *loader)
{
    if (!pool_graph_check(loader))
        return false;
    for (size_t i = 0; i < loader->draft_count; i++)
        if (!check_pool(loader, &loader->drafts[i]))
            return false;
    return swept_servers_check(loader) && listeners_check(loader) && backend_loops_check(loader);
}
