#include "daemon/loop_watch.h"

#include "config/backend_loops.h"
#include "config/pool_reach.h"
#include "net/listener_map.h"

static const micros INTERVAL = SECOND;

struct loop_watch {
    const struct listeners *listeners;
    struct event *timer;
    uint64_t serial; /* of the generation that the rest is for; 0 if memory ran out */

    /* Both number the listeners as the generation's listen_addresses do. */
    struct listener_map written; /* as the file has them */
    struct listener_map bound;   /* as the kernel has them */
    struct ifaddrs *interfaces;
    struct keymap warned_of; /* pointers to the pools' entries for their backends */
};

static void forget(struct loop_watch *watch)
{
    listener_map_clear(&watch->written);
    listener_map_clear(&watch->bound);
    keymap_clear(&watch->warned_of);
    if (watch->interfaces)
        freeifaddrs(watch->interfaces);
    watch->interfaces = NULL;
}

/* Paths are left out of `written`, since comparing them would have this thread wait for a file system. */
static void add_listener(void *context, int fd, size_t index)
{
    struct loop_watch *watch = context;
    const struct address *address = watch->listeners->topology->current->listen_addresses[index].address;
    struct endpoint endpoint = { .size = sizeof endpoint.local };
    if (getsockname(fd, &endpoint.any, &endpoint.size) != 0 ||
        !listener_map_add_endpoint(&watch->bound, &endpoint, index) ||
        (!address->is_unix && !listener_map_add_address(&watch->written, address, index)))
        watch->serial = 0;
}

static void follow_generation(struct loop_watch *watch, const struct generation *generation)
{
    forget(watch);
    watch->serial = generation->serial;
    listeners_visit(watch->listeners, add_listener, watch);
    if (getifaddrs(&watch->interfaces) != 0)
        watch->interfaces = NULL;
}

/* Returns the listener that one of the backend's addresses reaches, or NULL. */
static const struct listen_address *listener_behind(const struct loop_watch *watch, struct backend *backend)
{
    if (!listener_map_has_port(&watch->bound, backend->address.port))
        return NULL;
    struct connect_info info;
    backend_get_connect_info(backend, &info);
    tls_context_release(info.tls);
    for (size_t i = 0; i < info.endpoints.count; i++) {
        size_t index = listener_map_find_endpoint(&watch->bound, &info.endpoints.at[i], watch->interfaces);
        if (index != NO_LISTENER)
            return &watch->listeners->topology->current->listen_addresses[index];
    }
    return NULL;
}

static void add_steps(const struct loop_watch *watch, const struct generation *generation, size_t index,
                      struct pool_reach *reach)
{
    const struct pool *pool = &generation->pools[index];
    pool_reach_add_targets(reach, index, pool->config);
    for (size_t i = 0; i < pool->backend_count; i++) {
        const struct listen_address *listener = listener_behind(watch, pool->backends[i].backend);
        if (listener)
            pool_reach_add(reach, index, (size_t)(listener->pool - generation->pools));
    }
}

/* Whether neither the file's check nor this one has had the chance to warn of the backend. */
static bool is_news(struct loop_watch *watch, const struct pool_backend *entry)
{
    const struct address *address = &entry->backend->address;
    if (address->is_unix || listener_map_find_address(&watch->written, address) != NO_LISTENER)
        return false;
    struct keymap_entry *warnings = keymap_add(&watch->warned_of, SLICE_OF_OBJECT(entry));
    return warnings && warnings->number++ == 0;
}

static void warn_of_loops(struct loop_watch *watch, const struct generation *generation, size_t index,
                          const struct pool_reach *reach)
{
    const struct pool *pool = &generation->pools[index];
    for (size_t i = 0; i < pool->backend_count; i++) {
        struct backend *backend = pool->backends[i].backend;
        const struct listen_address *listener = listener_behind(watch, backend);
        if (!listener || !pool_reach_has(reach, (size_t)(listener->pool - generation->pools), index) ||
            !is_news(watch, &pool->backends[i]))
            continue;
        struct error warning;
        backend_loop_describe(&warning, backend->address.text, pool->config, listener->pool->config,
                              listener->address);
        log_warn("pool %s: %s", pool->config->name, warning.message);
    }
}

static bool any_backend_is_a_listener(const struct loop_watch *watch, const struct generation *generation)
{
    for (size_t i = 0; i < generation->config->pool_count; i++) {
        for (size_t j = 0; j < generation->pools[i].backend_count; j++) {
            if (listener_behind(watch, generation->pools[i].backends[j].backend))
                return true;
        }
    }
    return false;
}

static void on_timer(evutil_socket_t fd, short what, void *argument)
{
    struct loop_watch *watch = argument;
    const struct generation *generation = watch->listeners->topology->current;
    size_t pool_count = generation->config->pool_count;
    if (watch->serial != generation->serial)
        follow_generation(watch, generation);
    struct pool_reach *reach = any_backend_is_a_listener(watch, generation) ? calloc(1, sizeof *reach) : NULL;
    if (!reach)
        return;
    for (size_t i = 0; i < pool_count; i++)
        add_steps(watch, generation, i, reach);
    pool_reach_join(reach, pool_count);
    for (size_t i = 0; i < pool_count; i++) {
        if (pool_reach_has(reach, i, i))
            warn_of_loops(watch, generation, i, reach);
    }
    free(reach);
}

struct loop_watch *loop_watch_start(const struct listeners *listeners)
{
    struct loop_watch *watch = calloc(1, sizeof *watch);
    if (!watch)
        return NULL;
    watch->listeners = listeners;
    listener_map_init(&watch->written);
    listener_map_init(&watch->bound);
    keymap_init(&watch->warned_of);
    watch->timer =
        event_new(runtime_main_loop(listeners->topology->runtime)->base, -1, EV_PERSIST, on_timer, watch);
    if (watch->timer && timer_start(watch->timer, INTERVAL))
        return watch;
    loop_watch_stop(watch);
    return NULL;
}

void loop_watch_stop(struct loop_watch *watch)
{
    if (!watch)
        return;
    forget(watch);
    if (watch->timer)
        event_free(watch->timer);
    free(watch);
}
