#include "topology/drained.h"

static struct backend *find_in_layout(const struct layout *layout, const struct address *address)
{
    for (size_t i = 0; i < layout->count; i++) {
        if (address_equals(&layout->backends[i]->address, address))
            return layout->backends[i];
    }
    return NULL;
}

static const struct backend *find_leaving(const struct pool *pool, const struct address *address)
{
    for (size_t i = pool->layout->count; i < pool->backend_count; i++) {
        if (address_equals(&pool->backends[i].backend->address, address))
            return pool->backends[i].backend;
    }
    return NULL;
}

static bool still_owns_keys(const struct pool *pool, const struct member *member)
{
    for (size_t i = 0; pool->resize.phase == RESIZE_WAITING && i < pool->layout->count; i++) {
        if (strcmp(pool->backends[i].name, member->name) == 0)
            return true;
    }
    return false;
}

/* The newest warm-up from a layout with the backend, which began when it was drained. NULL if none has it. */
static const struct warmup *warmup_of(const struct pool *pool, const struct backend *backend)
{
    for (size_t i = pool->warmups.count; i-- > 0;) {
        if (layout_lists(pool->warmups.at[i].from, backend))
            return &pool->warmups.at[i];
    }
    return NULL;
}

/* A sweep can end at any time after the pool's generation is built. */
static bool is_swept_by_now(const struct pool *pool, const struct drained_member *drained)
{
    const struct warmup *warmup = drained->leaving ? warmup_of(pool, drained->leaving) : NULL;
    return warmup ? warmup_is_swept(warmup) : drained->is_swept;
}

static bool was_swept(const struct pool *previous, const struct address *address)
{
    for (size_t i = 0; previous && i < previous->drained_count; i++) {
        if (address_equals(previous->drained[i].address, address))
            return is_swept_by_now(previous, &previous->drained[i]);
    }
    return false;
}

bool drained_list(struct pool *pool, const struct member_list *members, const struct pool *previous)
{
    if (members->drained_count == 0)
        return true;
    pool->drained = calloc(members->drained_count, sizeof *pool->drained);
    for (size_t i = members->count; pool->drained && i < member_list_total(members); i++) {
        const struct address *address = &members->addresses[i];
        if (!still_owns_keys(pool, &members->at[i]))
            pool->drained[pool->drained_count++] =
                (struct drained_member){ &members->at[i], address, find_leaving(pool, address),
                                         was_swept(previous, address) };
    }
    return pool->drained != NULL;
}

/* Whether a warm-up has taken each written key off it ever since the drain. */
static bool is_covered(const struct pool *pool, const struct backend *backend)
{
    const struct warmup *warmup = warmup_of(pool, backend);
    return warmup && warmups_cover(&pool->warmups, warmup->from->id);
}

/* A name that has yet to resolve may lead anywhere. */
static bool may_be_same_server(struct backend *a, struct backend *b)
{
    return address_equals(&a->address, &b->address) || backend_is_same_server(a, b) ||
           (a->address.port == b->address.port && !(backend_is_resolved(a) && backend_is_resolved(b)));
}

static bool may_be_in_other_pool(const struct generation *generation, const struct pool *pool,
                                 struct backend *backend)
{
    const struct pool *end = generation->pools + generation->config->pool_count;
    for (const struct pool *other = generation->pools; other < end; other++) {
        for (size_t i = 0; other != pool && i < other->backend_count; i++) {
            if (may_be_same_server(other->backends[i].backend, backend))
                return true;
        }
    }
    return false;
}

/* Returns NULL if a flush would harm nobody else. */
static const char *obstacle_to_flush(const struct generation *generation, const struct pool *pool,
                                     struct backend *backend)
{
    if (!pool->config->allow_flush)
        return "allow_flush is false";
    if (pool->resize.phase != RESIZE_NONE && pool->resize.phase != RESIZE_WAITING &&
        !layout_lists(pool->resize.from, backend))
        return "its resize has begun, and other proxies may be using it";
    return may_be_in_other_pool(generation, pool, backend) ? "another pool may use it" : NULL;
}

static void flush_or_warn(const struct generation *generation, const struct pool *pool,
                          struct backend *backend)
{
    const char *obstacle = obstacle_to_flush(generation, pool, backend);
    if (obstacle) {
        backend_log(backend, LOG_WARN,
                    "may hold old values from before its drain, and is not flushed, since %s", obstacle);
        return;
    }
    backend_log(backend, LOG_INFO, "may hold old values from before its drain, so it is flushed first");
    backend_journal_flush(backend, 0);
}

/* It may have a new address, or a new spelling of the old one. Returns NULL if it is not back. */
static struct backend *find_returned(const struct layout *layout, const struct drained_member *drained)
{
    struct backend *backend = find_in_layout(layout, drained->address);
    for (size_t i = 0; !backend && i < layout->count; i++) {
        if (strcmp(placement_member(layout->placement, i)->name, drained->member->name) == 0)
            backend = layout->backends[i];
    }
    return backend;
}

static void flush_in_pool(const struct generation *generation, const struct pool *pool,
                          const struct pool *previous)
{
    for (size_t i = 0; i < previous->drained_count; i++) {
        const struct drained_member *drained = &previous->drained[i];
        struct backend *backend = find_returned(pool_final_layout(pool), drained);
        /* Another member may have kept the server in use. */
        if (backend && !find_in_layout(previous->layout, &backend->address) &&
            !is_swept_by_now(previous, drained) && !is_covered(pool, backend))
            flush_or_warn(generation, pool, backend);
    }
}

void drained_flush_returning(const struct generation *generation, const struct generation *previous)
{
    if (!previous || previous->config == generation->config)
        return;
    for (size_t i = 0; i < generation->config->pool_count; i++) {
        const struct pool *pool = &generation->pools[i];
        const struct pool *namesake = generation_find_pool(previous, pool->config->name);
        if (namesake)
            flush_in_pool(generation, pool, namesake);
    }
}
