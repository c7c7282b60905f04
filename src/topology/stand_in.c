#include "topology/stand_in.h"

/* The most is such that one stand-in's journal can take them all, with room for those that were evicted. */
enum { FAILOVER_KEYS_LEAST = 250000, FAILOVER_KEYS_MOST = JOURNAL_EXEMPT_MAX / 2 };

struct search {
    const struct layout *layout;
    struct slice key;
    skip_visitor *on_skip; /* may be NULL */
    void *context;
};

static bool can_serve(size_t member, const void *context)
{
    const struct search *search = context;
    struct backend *backend = search->layout->backends[member];
    if (backend_is_up(backend))
        return true;
    if (search->on_skip)
        search->on_skip(backend, search->context);
    return false;
}

static struct backend *find_within(const struct pool *pool, struct search search)
{
    const struct layout *layout = search.layout = pool->layout;
    size_t member = placement_owner(layout->placement, search.key);
    if (can_serve(member, &search))
        return layout->backends[member];
    if (pool->config->failover != FAILOVER_NEXT)
        return NULL;
    member = placement_first(layout->placement, search.key, can_serve, &search);
    return member == NO_MEMBER ? NULL : layout->backends[member];
}

struct backend *stand_in_visit_skipped(const struct pool *pool, struct slice key, skip_visitor *on_skip,
                                       void *context)
{
    const struct search search = { NULL, key, on_skip, context };
    struct backend *backend = find_within(pool, search);
    return backend || !pool->failover_pool ? backend : find_within(pool->failover_pool, search);
}

static void journal_key(struct backend *backend, void *key)
{
    backend_journal_key(backend, *(const struct slice *)key);
}

struct backend *owner_or_stand_in(const struct pool *pool, struct slice key, enum skip_mode mode)
{
    return stand_in_visit_skipped(pool, key, mode == SKIP_AND_JOURNAL ? journal_key : NULL, &key);
}

static enum key_role role_in_pool(const void *context, struct slice key, const struct backend *backend)
{
    const struct pool *pool = context;
    if (layout_owner(pool->layout, key) == backend)
        return ROLE_OWNER;
    return owner_or_stand_in(pool, key, SKIP_QUIETLY) == backend ? ROLE_STAND_IN : ROLE_NONE;
}

void stand_in_note_write(const struct pool *pool, struct slice key, struct backend *stand_in)
{
    size_t limit = pool->config->journal_limit * pool->layout->count;
    limit = MIN(MAX(limit, (size_t)FAILOVER_KEYS_LEAST), (size_t)FAILOVER_KEYS_MOST);
    failover_keys_add(&pool->state->failover_keys, key, stand_in, limit,
                      (struct role_finder){ role_in_pool, pool });
}

void stand_in_review(const struct pool *pool)
{
    failover_keys_review(&pool->state->failover_keys, (struct role_finder){ role_in_pool, pool });
}

struct owner_return {
    const struct pool *pool;
    const struct backend *owner;
};

static enum key_role role_after_return(const void *context, struct slice key, const struct backend *backend)
{
    const struct owner_return *coming = context;
    return layout_owner(coming->pool->layout, key) == coming->owner ? ROLE_NONE : ROLE_STAND_IN;
}

bool stand_in_prepare_return(const struct pool *pool, const struct backend *owner, size_t *kept)
{
    const struct role_finder finder = { role_after_return, &(struct owner_return){ pool, owner } };
    return failover_keys_review_batch(&pool->state->failover_keys, finder, kept);
}
