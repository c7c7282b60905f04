#include "daemon/reload_log.h"

#include "placement/compare.h"
#include "placement/compare_copies.h"
#include "placement/excess.h"

/* Of one pool's changed backends; `chashd plan` lists them all. */
enum { LINES_MAX = 50 };

/* The list of backends in a warning ends once it is this long. */
enum { LIST_BYTES = 300 };

/* One pool's members as each of the two files lists them. */
struct listed {
    const struct member_list *before, *after;
};

struct comparison {
    const struct pool_config *config;    /* the new one */
    const struct layout *before, *after; /* once their scheduled resizes are done */
    struct listed listed;
    struct notes *notes;
    const char *tense; /* "is", or "will be" */
    size_t changes;
};

static bool has_room_for_line(struct comparison *comparison)
{
    return ++comparison->changes <= LINES_MAX;
}

static void log_zone(struct comparison *comparison, const struct member *old, const struct member *new)
{
    if (!optional_strings_equal(old->zone, new->zone) && has_room_for_line(comparison))
        notes_add(comparison->notes, LOG_INFO, "pool %s: backend %s is now in %s%s", comparison->config->name,
                  old->name, new->zone ? "zone " : "no zone", new->zone ? new->zone : "");
}

static void log_old_backend(struct comparison *comparison, size_t old, size_t new)
{
    const struct pool_config *after = comparison->config;
    const char *name = placement_member(comparison->before->placement, old)->name;
    if (new == NO_MEMBER) {
        if (has_room_for_line(comparison))
            notes_add(comparison->notes, LOG_INFO, "pool %s: backend %s %s %s", after->name, name,
                      comparison->tense,
                      member_list_drains(comparison->listed.after, name) ? "drained" : "removed");
        return;
    }
    const struct address *address = &comparison->after->backends[new]->address;
    if (!address_equals(&comparison->before->backends[old]->address, address) &&
        has_room_for_line(comparison))
        notes_add(comparison->notes, LOG_INFO,
                  "pool %s: backend %s is now at %s; if that is another server, its keys (%.1f%%) %s",
                  after->name, name, address->text, 100 * placement_share(comparison->after->placement, new),
                  after->warmup ? "are fetched from the old one when used"
                                : "miss until they are stored again");
    double old_weight = placement_weight(comparison->before->placement, old);
    double new_weight = placement_weight(comparison->after->placement, new);
    if (old_weight != new_weight && has_room_for_line(comparison))
        notes_add(comparison->notes, LOG_INFO, "pool %s: backend %s goes from weight %g to %g", after->name,
                  name, old_weight, new_weight);
    log_zone(comparison, placement_member(comparison->before->placement, old),
             placement_member(comparison->after->placement, new));
}

static void log_backends(const struct layout *before, const struct pool *after, struct listed listed,
                         struct notes *notes)
{
    bool is_to_come = after->resize.is_discovered && after->resize.phase == RESIZE_WAITING;
    struct comparison comparison = {
        after->config, before, pool_final_layout(after), listed, notes, is_to_come ? "will be" : "is", 0
    };
    const struct placement *old = comparison.before->placement, *new = comparison.after->placement;
    size_t *successors = compare_match_members(old, new), *predecessors = compare_match_members(new, old);
    for (size_t i = 0; successors && i < comparison.before->count; i++)
        log_old_backend(&comparison, i, successors[i]);
    for (size_t i = 0; predecessors && i < comparison.after->count; i++) {
        const char *name = placement_member(new, i)->name;
        if (predecessors[i] == NO_MEMBER && has_room_for_line(&comparison))
            notes_add(notes, LOG_INFO, "pool %s: backend %s %s %s, with %.1f%% of the keys",
                      after->config->name, name, comparison.tense,
                      member_list_drains(listed.before, name) ? "back from its drain" : "added",
                      100 * placement_share(new, i));
    }
    if (comparison.changes > LINES_MAX)
        notes_add(notes, LOG_INFO, "pool %s: and %zu more changes to backends", after->config->name,
                  comparison.changes - LINES_MAX);
    free(successors);
    free(predecessors);
}

/* `moved` is negative if it is not known. */
static void log_moved(const struct layout *old, const struct pool *after, double moved, struct notes *notes)
{
    const char *name = after->config->name;
    if (moved >= 0 && after->resize.from && (!after->resize.is_discovered || old == after->resize.from))
        notes_add(notes, LOG_INFO, "pool %s: %.1f%% of the keys move, by the schedule%s", name, 100 * moved,
                  after->resize.is_discovered ? "" : " in resize");
    else if (moved > 0 && pool_warmup_time(after) && after->config->sweep)
        notes_add(notes, LOG_INFO,
                  "pool %s: %.1f%% of the keys move; for up to %g s each is fetched from its previous owner, "
                  "when used or by the sweep",
                  name, 100 * moved, (double)after->config->warmup / SECOND);
    else if (moved > 0 && pool_warmup_time(after))
        notes_add(
            notes, LOG_INFO,
            "pool %s: %.1f%% of the keys move; for %g s each is fetched from its previous owner when used",
            name, 100 * moved, (double)after->config->warmup / SECOND);
    else if (moved >= 0)
        notes_add(notes, LOG_INFO, "pool %s: %.1f%% of the keys move%s", name, 100 * moved,
                  moved > 0 ? ", and miss until they are stored again" : "");
}

/* Returns whether any key's copies change backends. */
static bool log_copies(const struct layout *old, const struct pool *after, double moved, struct notes *notes)
{
    struct copies_change copies;
    struct error words;
    if (compare_copies(layout_copied(old), layout_copied(pool_final_layout(after)), &copies) &&
        copies_change_describe(&copies, moved, &words))
        notes_add(notes, LOG_INFO, "pool %s: counting every copy, %s", after->config->name, words.message);
    return copies.gained > 0 || copies.lost > 0;
}

static void log_pool(const struct pool *before, const struct pool *after, struct listed listed,
                     struct notes *notes)
{
    const char *name = after->config->name;
    const struct layout *old = pool_layout_left(before, after);
    if (pool_final_layout(before) == pool_final_layout(after))
        return;
    if ((after->has_new_schedule || old->count == 0) && resize_is_under_way(&after->resize))
        old = after->resize.from;
    if (old == pool_final_layout(after) || old->count == 0)
        return;
    enum placement_kind old_kind = before->config->placement.kind, new_kind = after->config->placement.kind;
    if (old_kind != new_kind)
        notes_add(notes, LOG_INFO, "pool %s: placement goes from %s to %s", name, PLACEMENT_NAMES[old_kind],
                  PLACEMENT_NAMES[new_kind]);
    log_backends(old, after, listed, notes);

    double moved = placement_moved(old->placement, pool_final_layout(after)->placement);
    bool copies_move = log_copies(old, after, moved, notes);
    if (moved > 0 || !copies_move)
        log_moved(old, after, moved, notes);
    struct error warning;
    if (excess_find(layout_copied(old), layout_copied(pool_final_layout(after)), moved,
                    after->config->discover, &warning))
        notes_add(notes, LOG_WARN, "pool %s: %s", name, warning.message);
}

void reload_log_changes(const struct generation *before, const struct generation *after, struct notes *notes)
{
    for (size_t i = 0; i < before->config->pool_count; i++) {
        if (!generation_find_pool(after, before->config->pools[i].name))
            notes_add(notes, LOG_INFO, "pool %s is removed", before->config->pools[i].name);
    }
    for (const struct pool *pool = after->pools; pool < after->pools + after->config->pool_count; pool++) {
        const struct pool *existing = generation_find_pool(before, pool->config->name);
        if (existing)
            log_pool(existing, pool,
                     (struct listed){ generation_members_of(before, existing),
                                      generation_members_of(after, pool) },
                     notes);
        else
            notes_add(notes, LOG_INFO, "pool %s is added", pool->config->name);
    }
}

/* The backends of one pool that may serve old values. */
struct stale_backends {
    struct text list;
    size_t listed, count;
    size_t last_member;
    micros latest; /* when any of them last lost the keys that it gets back */
};

static void name_backend(struct text *list, const struct pool_backend *backend)
{
    const char *name = backend->name, *address = backend->backend->address.text;
    if (strcmp(name, address) == 0)
        text_printf(list, "%s", name);
    else
        text_printf(list, "%s (%s)", name, address);
}

static void name_member(struct text *list, const struct layout *layout, size_t member)
{
    name_backend(list, &(struct pool_backend){ layout->backends[member],
                                               placement_member(layout->placement, member)->name });
}

static void add_stale_backend(struct stale_backends *stale, const struct key_return *returned)
{
    stale->latest = MAX(stale->latest, returned->lost_at);
    if (stale->count && returned->member == stale->last_member && returned->member != NO_MEMBER)
        return;
    stale->last_member = returned->member;
    stale->count++;
    if (stale->list.size >= LIST_BYTES)
        return;
    if (stale->listed++)
        text_add(&stale->list, SLICE(", "));
    if (returned->member == NO_MEMBER)
        text_printf(&stale->list, "all for the prefix \"%.*s\"", (int)returned->prefix.size,
                    returned->prefix.data);
    else
        name_member(&stale->list, pool_final_layout(returned->pool), returned->member);
}

static void warn_of_stale_backends(const struct pool *pool, struct stale_backends *stale, struct notes *notes)
{
    if (stale->count > stale->listed)
        text_printf(&stale->list, " and %zu more", stale->count - stale->listed);
    notes_add(
        notes, LOG_WARN,
        "pool %s: old values may be served, since keys return to backends that lost them %.0f s ago and "
        "have missed their writes and deletes: %s; unless %sall values from then have expired, send "
        "flush_all to those backends, or to the pool",
        pool->config->name, (double)(clock_now() - stale->latest) / SECOND, text_slice(&stale->list).data,
        pool->config->discover ? "they have restarted since, as a new pod has, or " : "");
}

void reload_log_old_values(const struct leftovers *leftovers, struct notes *notes)
{
    for (size_t i = 0; i < leftovers->return_count;) {
        const struct pool *pool = leftovers->returns[i].pool;
        struct stale_backends stale = { 0 };
        for (; i < leftovers->return_count && leftovers->returns[i].pool == pool; i++) {
            if (!key_return_is_safe(&leftovers->returns[i]))
                add_stale_backend(&stale, &leftovers->returns[i]);
        }
        if (stale.count)
            warn_of_stale_backends(pool, &stale, notes);
        text_free(&stale.list);
    }
}

static bool keeps(const struct pool *pool, const struct backend *backend)
{
    for (size_t i = 0; i < pool->backend_count; i++) {
        if (pool->backends[i].backend == backend)
            return true;
    }
    return false;
}

/* Those that only the warm-ups of `pool` had, and that `next` has no more. */
static void list_released_backends(const struct pool *pool, const struct pool *next, struct text *list)
{
    size_t unlisted = 0;
    for (size_t i = pool->layout->count; i < pool->backend_count; i++) {
        if (keeps(next, pool->backends[i].backend))
            continue;
        if (list->size >= LIST_BYTES) {
            unlisted++;
            continue;
        }
        text_add(list, list->size ? SLICE(", ") : SLICE(": "));
        name_backend(list, &pool->backends[i]);
    }
    if (unlisted)
        text_printf(list, " and %zu more", unlisted);
}

static void log_warmup_end(const struct pool *pool, const struct pool *next)
{
    struct text released = { 0 };
    const char *kind = next->drained_count ? "removed and drained" : "removed";
    list_released_backends(pool, next, &released);
    if (!next->warmups.count && next->layout == pool->layout)
        log_info("pool %s: the %s is over; %s backends can be switched off%s", pool->config->name,
                 pool->warmups.at[pool->warmups.count - 1].deadline ? "warm-up" : "resize", kind,
                 text_slice(&released).data);
    else if (released.size)
        log_info("pool %s: these %s backends can be switched off%s", pool->config->name, kind, released.data);
    text_free(&released);
}

void reload_log_warmup_end(const struct generation *before, const struct generation *after)
{
    for (const struct pool *pool = before->pools; pool < before->pools + before->config->pool_count; pool++) {
        const struct pool *next =
            pool->warmups.count ? generation_find_pool(after, pool->config->name) : NULL;
        if (next)
            log_warmup_end(pool, next);
    }
}

void reload_log_unfinished_sweeps(const struct generation *generation)
{
    for (size_t i = 0; i < generation->config->pool_count; i++) {
        const struct pool *pool = &generation->pools[i];
        if (warmups_unswept_resize(&pool->warmups) && !resize_is_under_way(&pool->resize))
            log_warn("pool %s: the sweep of its resize is not done, so some keys stay behind; empty a "
                     "backend before it gets them back",
                     pool->config->name);
    }
}
