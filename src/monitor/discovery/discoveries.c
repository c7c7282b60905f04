#include "monitor/discovery/discoveries.h"

#include "monitor/discovery/discovery.h"

static const micros RETRY_INTERVAL = 100 * MILLISECOND; /* after a lack of memory */

static void close_discovery(struct discoveries *all, struct keymap_entry *entry)
{
    if (entry->pointer)
        discovery_close(entry->pointer);
    keymap_remove(&all->by_state, entry);
}

/*
 * Gives the pool a discovery if it has none, and moves that to the end of the list. False if memory runs out.
 */
static bool keep_discovery(struct discoveries *all, const struct pool *pool)
{
    struct topology *topology = all->topology;
    struct keymap_entry *entry = keymap_add(&all->by_state, SLICE_OF_OBJECT(pool->state));
    if (!entry)
        return false;
    if (entry->pointer && !discovery_is_for(entry->pointer, pool)) {
        discovery_close(entry->pointer);
        entry->pointer = NULL;
    }
    if (!entry->pointer)
        entry->pointer = discovery_new(runtime_main_loop(topology->runtime), all->on_change, pool->state);
    if (!entry->pointer) {
        close_discovery(all, entry);
        return false;
    }
    keymap_move_to_end(&all->by_state, entry);
    discovery_follow(entry->pointer, topology->current->config, pool);
    topology->has_starting_pools |= pool->state->discovery.awaited_until != 0;
    return true;
}

void discoveries_follow(struct discoveries *all)
{
    const struct generation *generation = all->topology->current;
    size_t wanted = 0, kept = 0;
    all->topology->has_starting_pools = false;
    for (size_t i = 0; i < generation->config->pool_count; i++) {
        if (!generation->pools[i].config->discover)
            continue;
        wanted++;
        kept += keep_discovery(all, &generation->pools[i]);
    }
    while (all->by_state.count > kept)
        close_discovery(all, TAILQ_FIRST(&all->by_state.entries));
    if (kept < wanted && !timer_start(all->retry, RETRY_INTERVAL))
        event_active(all->retry, EV_TIMEOUT, 0);
}

static void on_retry(evutil_socket_t fd, short what, void *all)
{
    discoveries_follow(all);
}

bool discoveries_init(struct discoveries *all, struct topology *topology, struct task *on_change)
{
    struct event_base *base = runtime_main_loop(topology->runtime)->base;
    *all = (struct discoveries){ topology, on_change, .retry = evtimer_new(base, on_retry, all) };
    keymap_init(&all->by_state);
    return all->retry;
}

void discoveries_destroy(struct discoveries *all)
{
    while (all->by_state.count)
        close_discovery(all, TAILQ_FIRST(&all->by_state.entries));
    if (all->retry)
        event_free(all->retry);
    all->retry = NULL;
}

bool discoveries_are_pending(const struct discoveries *all)
{
    const struct generation *generation = all->topology->current;
    for (size_t i = 0; i < generation->config->pool_count; i++) {
        if (generation->pools[i].state->discovery.is_pending)
            return true;
    }
    return false;
}

struct membership *discoveries_copy_memberships(const struct generation *current)
{
    struct membership *memberships = calloc(current->config->pool_count, sizeof *memberships);
    for (size_t i = 0; memberships && i < current->config->pool_count; i++) {
        const struct discovery *discovery = current->pools[i].state->discovery.discovery;
        if (discovery)
            memberships[i] = membership_copy(discovery_membership(discovery));
    }
    return memberships;
}

void discoveries_free_memberships(struct membership *memberships, const struct generation *current)
{
    for (size_t i = 0; memberships && i < current->config->pool_count; i++)
        membership_destroy(&memberships[i]);
    free(memberships);
}
