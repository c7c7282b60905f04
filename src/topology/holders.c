#include "topology/holders.h"

bool holders_include(const struct holders *holders, const struct backend *backend)
{
    for (size_t i = 0; i < holders->count; i++) {
        if (holders->at[i] == backend)
            return true;
    }
    return false;
}

void holders_add_owners(struct holders *holders, const struct layout *layout, struct slice key)
{
    struct owners owners = layout_owners(layout, key);
    for (size_t i = 0; i < owners.count; i++) {
        if (!holders_include(holders, owners.at[i]))
            holders->at[holders->count++] = owners.at[i];
    }
}

static void add_next_owners(struct holders *holders, const struct pool *pool, struct slice key)
{
    if (pool->resize.phase == RESIZE_WAITING)
        holders_add_owners(holders, pool->resize.to, key);
    for (size_t i = 0; i < pool->alternate_count; i++)
        holders_add_owners(holders, pool->alternates[i], key);
}

void holders_find(struct holders *holders, const struct pool *pool, struct slice key)
{
    holders->count = 0;
    holders_add_owners(holders, pool->layout, key);
    for (size_t i = 0; i < pool->warmups.count; i++)
        holders_add_owners(holders, pool->warmups.at[i].from, key);
    holders->first_next = holders->count;
    add_next_owners(holders, pool, key);
}

static void drop_present_owners(struct holders *holders, const struct pool *pool, struct slice key)
{
    struct owners now = holders->count ? layout_owners(pool->layout, key) : NO_OWNERS;
    size_t count = 0;
    for (size_t i = 0; i < holders->count; i++) {
        if (!owners_include_server(&now, holders->at[i]))
            holders->at[count++] = holders->at[i];
    }
    holders->count = count;
}

void holders_find_next(struct holders *holders, const struct pool *pool, struct slice key)
{
    holders->count = 0;
    add_next_owners(holders, pool, key);
    drop_present_owners(holders, pool, key);
}

void holders_find_previous(struct holders *holders, const struct pool *pool, struct slice key,
                           enum warmup_phase latest)
{
    holders->count = 0;
    for (size_t i = 0; i < pool->warmups.count; i++) {
        if (warmup_phase(&pool->warmups.at[i]) <= latest)
            holders_add_owners(holders, pool->warmups.at[i].from, key);
    }
    drop_present_owners(holders, pool, key);
}
