#include "daemon/reload_log.h"

#include "placement/compare.h"

/* Of one pool's changed backends; `chashd plan` lists them all. */
enum { LINES_MAX = 50 };

struct comparison {
    const struct pool *before, *after;
    size_t changes;
};

static bool has_room_for_line(struct comparison *comparison)
{
    return ++comparison->changes <= LINES_MAX;
}

static void log_old_backend(struct comparison *comparison, size_t old, size_t new)
{
    const struct pool_config *after = comparison->after->config;
    const char *name = comparison->before->backends[old].name;
    if (new == NO_MEMBER) {
        if (has_room_for_line(comparison))
            log_info("pool %s: backend %s is removed", after->name, name);
        return;
    }
    const struct address *address = &comparison->after->backends[new].backend->address;
    if (!address_equals(&comparison->before->backends[old].backend->address, address) &&
        has_room_for_line(comparison))
        log_info(
            "pool %s: backend %s is now at %s; if that is another server, its keys (%.1f%%) %s", after->name,
            name, address->text, 100 * placement_share(comparison->after->layout->placement, new),
            after->warmup ? "are fetched from the old one when used" : "miss until they are stored again");
    double old_weight = placement_weight(comparison->before->layout->placement, old);
    double new_weight = placement_weight(comparison->after->layout->placement, new);
    if (old_weight != new_weight && has_room_for_line(comparison))
        log_info("pool %s: backend %s goes from weight %g to %g", after->name, name, old_weight, new_weight);
}

static void log_backends(const struct pool *before, const struct pool *after)
{
    struct comparison comparison = { before, after, 0 };
    const struct placement *old = before->layout->placement, *new = after->layout->placement;
    size_t *successors = compare_match_members(old, new), *predecessors = compare_match_members(new, old);
    for (size_t i = 0; successors && i < before->layout->count; i++)
        log_old_backend(&comparison, i, successors[i]);
    for (size_t i = 0; predecessors && i < after->layout->count; i++) {
        if (predecessors[i] == NO_MEMBER && has_room_for_line(&comparison))
            log_info("pool %s: backend %s is added, with %.1f%% of the keys", after->config->name,
                     after->backends[i].name, 100 * placement_share(new, i));
    }
    if (comparison.changes > LINES_MAX)
        log_info("pool %s: and %zu more changes to backends", after->config->name,
                 comparison.changes - LINES_MAX);
    free(successors);
    free(predecessors);
}

static void log_pool(const struct pool *before, const struct pool *after)
{
    const char *name = after->config->name;
    if (before->layout == after->layout)
        return;
    enum placement_kind old_kind = before->config->placement.kind, new_kind = after->config->placement.kind;
    if (old_kind != new_kind)
        log_info("pool %s: placement goes from %s to %s", name, PLACEMENT_NAMES[old_kind],
                 PLACEMENT_NAMES[new_kind]);
    log_backends(before, after);

    double moved = placement_moved(before->layout->placement, after->layout->placement);
    if (moved > 0 && after->config->warmup)
        log_info(
            "pool %s: %.1f%% of the keys move; for %g s each is fetched from its previous owner when used",
            name, 100 * moved, (double)after->config->warmup / SECOND);
    else if (moved >= 0)
        log_info("pool %s: %.1f%% of the keys move%s", name, 100 * moved,
                 moved > 0 ? ", and miss until they are stored again" : "");
}

void reload_log_changes(const struct generation *before, const struct generation *after)
{
    for (size_t i = 0; i < before->config->pool_count; i++) {
        if (!generation_find_pool(after, before->config->pools[i].name))
            log_info("pool %s is removed", before->config->pools[i].name);
    }
    for (const struct pool *pool = after->pools; pool < after->pools + after->config->pool_count; pool++) {
        const struct pool *existing = generation_find_pool(before, pool->config->name);
        if (existing)
            log_pool(existing, pool);
        else
            log_info("pool %s is added", pool->config->name);
    }
}

void reload_log_warmup_end(const struct generation *before, const struct generation *after)
{
    for (size_t i = 0; i < after->config->pool_count; i++) {
        if (before->pools[i].warmups.count && !after->pools[i].warmups.count)
            log_info("pool %s: the warm-up is over; removed backends can be switched off",
                     after->config->pools[i].name);
    }
}
